package identity

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

func TestWhoamiSendsOnlyWhatIsListed(t *testing.T) {
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		h := r.Header
		fmt.Fprintf(w, `{"sub": %q}`, strings.Join([]string{h.Get("Cookie"), h.Get("Authorization"), h.Get("X-Key"), h.Get("X-Other"), h.Get("User-Agent")}, "|"))
	})
	sources := compile(t, NewPool(nil), fmt.Sprintf("- whoami: {url: %q, cookies: [sid, 'DW*'], headers: [Authorization, x-key, user-agent]}", url))
	var many []string
	for i := range maxCookies + 1 {
		many = append(many, fmt.Sprintf("DW%d=x", i))
	}
	for name, c := range map[string]struct {
		lines []string
		want  string
	}{
		"cookies":                {[]string{"cookie: theme=dark; sid=1", "cookie: DWab=x%7Cy==", "x-other: 1"}, "as sid=1; DWab=x%7Cy==||||authzen-pep"},
		"quoted cookie":          {[]string{`cookie: sid="1"`}, `as sid="1"||||authzen-pep`},
		"glob in another case":   {[]string{"cookie: dwab=1"}, "as dwab=1||||authzen-pep"},
		"password":               {[]string{"authorization: Basic YTpi"}, "as |Basic YTpi|||authzen-pep"},
		"the app's own token":    {[]string{"authorization: Bearer abc"}, "as |Bearer abc|||authzen-pep"},
		"key and browser":        {[]string{"x-key: k", "user-agent: a (b, c)"}, "as ||k||a (b, c)"},
		"no credential":          {[]string{"cookie: theme=dark", "user-agent: a"}, "anonymous"},
		"two sessions":           {[]string{"cookie: sid=1; sid=2"}, "ambiguous_request"},
		"two sessions by glob":   {[]string{"cookie: DWa=1; DWa=2"}, "ambiguous_request"},
		"joined cookie lines":    {[]string{"cookie: a=b,sid=2"}, "ambiguous_request"},
		"joined lines, by glob":  {[]string{"cookie: a=b,DWa=2"}, "ambiguous_request"},
		"look-alike cookie":      {[]string{"cookie: SID=1"}, "ambiguous_request"},
		"two keys":               {[]string{"x-key: a,b"}, "ambiguous_request"},
		"control character":      {[]string{"x-key: a\r\nx-other: b"}, "bad_request"},
		"too many cookies":       {[]string{"cookie: " + strings.Join(many, "; ")}, "too_large"},
		"too long to be sent on": {[]string{"x-key: " + strings.Repeat("k", maxCredential+1)}, "too_large"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, sources, with(c.lines...), c.want) })
	}
}

func TestWhoamiReplies(t *testing.T) {
	const settings = "valid: response.user != null, claims: {sub: $response.user.id}"
	const page = `format: text, valid: "response.contains('<b ')", claims: {sub: "$regex.extract(response, 'id=.me.>([^<]+)').value()"}`
	for _, c := range []struct {
		settings string
		status   int
		body     string
		want     string
	}{
		{settings, 200, `{"user": {"id": 9007199254740993}}`, "as 9007199254740993"},
		{settings, 200, `{"user": null}`, "anonymous"},
		{settings, 401, `{"user": {"id": 1}}`, "anonymous"},
		{settings, 403, ``, "anonymous"},
		{settings, 302, ``, "anonymous"},
		{settings, 200, `{}`, "identity_unavailable: valid"},
		{settings, 200, `{"user": {}}`, "identity_unavailable: claims"},
		{"claims: $response.user", 200, `{"user": {"sub": "alice"}}`, "as alice"},
		{"claims: {sub: '$response[0]'}", 200, `["alice"]`, "as alice"},
		{"", 200, "\uFEFF" + `{"sub": "alice"}`, "as alice"},
		{page, 200, `<p>Hello, <b id="me">alice</b>`, "as alice"},
		{page, 200, `<form>Log in`, "anonymous"},
		{page, 200, `<b id="me"></b>`, "identity_unavailable: claims"},
		{page, 200, "<b id=\"me\">\xe9</b>", "identity_unavailable: claims"},
		{settings, 200, `<p>Hello`, "identity_unavailable: format: text"},
		{"", 200, `{}`, "identity_unavailable: say so in valid"},
		{"", 200, `null`, "identity_unavailable: say so in valid"},
	} {
		sources := compile(t, NewPool(nil), fmt.Sprintf("- whoami: {url: %q, cookies: [sid], %s}", serve(t, replying(c.status, c.body)), c.settings))
		expect(t, sources, with("cookie: sid=1"), c.want)
	}
}

func TestWhoamiClaimsAreOnlyThoseOfTheTemplate(t *testing.T) {
	url := serve(t, replying(200, `{"login": "alice", "id": 7, "teams": ["a"], "csrf": "x"}`))
	sources := compile(t, NewPool(nil), fmt.Sprintf("- whoami: {url: %q, cookies: [sid], claims: {sub: $response.login, n: $response.id, teams: $response.teams, mail: '$response.?mail'}}", url))
	got := must(sources.Identify(t.Context(), with("cookie: sid=1"))).Claims
	if diff := cmp.Diff(claims{"sub": "alice", "n": canon.Number("7"), "teams": []any{"a"}}, got); diff != "" {
		t.Error(diff)
	}
	if err := sources.Probe(t.Context()); err == nil || !strings.Contains(err.Error(), "no credential counts as logged in") {
		t.Errorf("probing a URL that knows everybody: %v", err)
	}
}

func TestFailedExpressionDoesNotQuoteTheSession(t *testing.T) {
	const secret = "s3cr3t-session"
	url := serve(t, replying(200, `{"sid": "`+secret+`"}`))
	sources := compile(t, NewPool(nil), fmt.Sprintf("- whoami: {url: %q, cookies: [sid], valid: 'response[response.sid]'}", url))
	if got := outcome(t.Context(), sources, with("cookie: sid="+secret)); !strings.Contains(got, "[redacted]") || strings.Contains(got, secret) {
		t.Error(got)
	}
}
