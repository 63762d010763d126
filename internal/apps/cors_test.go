package apps

import (
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/pep"
)

const app = "https://app.example.com"

func parseCORS(rules string) (*CORS, error) {
	root, err := config.Parse("rules.yaml", []byte(rules))
	if err != nil {
		return nil, err
	}
	policy := compileCORS(root.Get("cors"))
	return policy, root.Err()
}

func mustParseCORS(t *testing.T, rules string) *CORS {
	t.Helper()
	policy, err := parseCORS(rules)
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

func preflight() *pep.Request {
	return &pep.Request{Method: "OPTIONS", Target: "/documents/7?method=x", Headers: pep.Headers{
		{Name: "origin", Value: app}, {Name: "access-control-request-method", Value: "DELETE"},
	}}
}

func TestPreflightsPassOnlyWhenEnabled(t *testing.T) {
	for rules, want := range map[string]bool{
		"version: 1": false, "cors: {preflight: false}": false, "cors: {origins: ['*']}": false,
		"cors: {preflight: true}": true, "cors: {preflight: true, origins: [https://other.example.com]}": true,
	} {
		request := preflight()
		request.Headers = append(request.Headers, pep.Header{Name: "content-length", Value: "0"})
		if got := mustParseCORS(t, rules).Preflight(request); got != want {
			t.Errorf("%s: %v", rules, got)
		}
	}
}

func TestOnlyRealPreflightsPass(t *testing.T) {
	changes := map[string]func(*pep.Request){
		"POST":         func(r *pep.Request) { r.Method = "POST" },
		"no origin":    func(r *pep.Request) { r.Headers = r.Headers[1:] },
		"empty origin": func(r *pep.Request) { r.Headers[0].Value = "" },
		"no method":    func(r *pep.Request) { r.Headers = r.Headers[:1] },
		"bad method":   func(r *pep.Request) { r.Headers[1].Value = "GET /" },
		"body":         func(r *pep.Request) { r.Body, r.BodyState = []byte("x"), pep.BodyWhole },
		"unsent body":  func(r *pep.Request) { r.BodyState = pep.BodyUnsent },
		"cut body":     func(r *pep.Request) { r.BodyState = pep.BodyCut },
	}
	for _, name := range []string{
		"origin", "access-control-request-method", "authorization", "cookie", "content-length", "transfer-encoding", "upgrade",
	} {
		changes[name] = func(r *pep.Request) { r.Headers = append(r.Headers, pep.Header{Name: name, Value: "1"}) }
	}
	policy := mustParseCORS(t, "cors: {preflight: true}")
	for name, change := range changes {
		request := preflight()
		change(request)
		if policy.Preflight(request) {
			t.Errorf("%s passes as a preflight", name)
		}
	}
}

func TestHeadersOnRefusals(t *testing.T) {
	const (
		vary   = "vary: Origin"
		expose = "access-control-expose-headers: www-authenticate, retry-after, x-authzen-code"
		listed = "cors: {origins: ['HTTPS://App.example.com:443/']}"
		mixed  = "cors: {origins: ['*', " + app + "]}"
	)
	named := []string{vary, "access-control-allow-origin: " + app, "access-control-allow-credentials: true", expose}
	for _, test := range []struct {
		rules         string
		origins, want []string
	}{
		{"version: 1", []string{app}, nil},
		{"cors: {preflight: true}", []string{app}, nil},
		{listed, []string{app}, named},
		{listed, nil, []string{vary}},
		{listed, []string{app, app}, []string{vary}},
		{listed, []string{app + ".example.org"}, []string{vary}},
		{listed, []string{app + ":8443"}, []string{vary}},
		{listed, []string{"http://app.example.com"}, []string{vary}},
		{listed, []string{"null"}, []string{vary}},
		{mixed, []string{app}, named},
		{mixed, []string{"https://other.example.com"}, []string{vary, "access-control-allow-origin: *", expose}},
		{mixed, []string{"*"}, []string{vary, "access-control-allow-origin: *", expose}},
	} {
		request := &pep.Request{Method: "GET"}
		for _, origin := range test.origins {
			request.Headers = append(request.Headers, pep.Header{Name: "origin", Value: origin})
		}
		var got []string
		for _, header := range mustParseCORS(t, test.rules).Headers(request) {
			got = append(got, header.Name+": "+header.Value)
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%s for %q:\n got %q\nwant %q", test.rules, test.origins, got, test.want)
		}
	}
}

func TestBadOrigins(t *testing.T) {
	for _, origin := range []string{
		"", "null", "app.example.com", app + "/path", app + "?", app + ":", app + ":x", "https://*.example.com",
		"https://alice@example.com", "https://bücher.example", "https://a,b",
	} {
		if _, err := parseCORS("cors:\n  origins: ['" + origin + "']"); err == nil || !strings.HasPrefix(err.Error(), "rules.yaml:2:13: ") {
			t.Errorf("%q: %v", origin, err)
		}
	}
	if _, err := parseCORS("cors: {origin: []}"); err == nil || !strings.Contains(err.Error(), "origins") {
		t.Errorf("a misspelt key: %v", err)
	}
}
