package mcp_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	page     = `{"total": 3, "items": [{"id": 9007199254740993, "x": 1.10}, {"id": "secret"}, {"id": "é"}], "next": 1e400}`
	filtered = `{"total": 3, "items": [{"id": 9007199254740993, "x": 1.10},{"id": "é"}], "next": 1e400}`
)

// startList runs the manual's rule before an app that serves the page as a file.
func startList(t *testing.T, env rig.Env) *rig.Stack {
	t.Helper()
	rules := strings.NewReplacer("https://idp.example.com", `"{{issuer}}"`, "[docs]", "[app]", "[GET]", "[GET, POST]").Replace(documented(t, "guides/filtering.md")[0])
	s := rig.Start(t, rig.Options{Rules: rules, Env: env, Envoy: rig.EnvoyOptions{ExtProc: true, FailOpen: true}})
	s.PDP.Decide(denySecrets)
	s.App.HandleFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("ETag", `"1"`)
		w.Header().Set("Cache-Control", "public, max-age=60")
		http.ServeContent(w, r, "page.json", time.Unix(1e9, 0), strings.NewReader(page))
	})
	return s
}

func TestAListLosesWhatIsDenied(t *testing.T) {
	t.Parallel()
	s := startList(t, nil)
	alice := s.Bearer(t, "alice")
	for _, got := range []*rig.Response{
		s.Get(t, "/documents", alice),
		s.Get(t, "/documents", alice, "Range: bytes=60-80", "Accept-Encoding: br"),
		s.Get(t, "/documents", alice, `If-None-Match: "1"`),
		s.Post(t, "/documents", "text/plain", strings.Repeat("x", 2<<20), alice),
		s.DoHTTP2(t, rig.Request{Method: http.MethodGet, Target: "/documents", Headers: []string{alice}}),
	} {
		if got.Status != http.StatusOK || got.Body != filtered || got.Header.Get("Cache-Control") != "private, no-store" || got.Header.Get("ETag")+got.Header.Get("Last-Modified") != "" {
			t.Errorf("got %s with %v", got, got.Header)
		}
		if line := s.Logged(t, got); line.Code != pep.Permitted || !strings.Contains(line.Text, `"filtered":{"items":3,"dropped":1,`) || got.Seen.Header.Get("Accept-Encoding") != "" {
			t.Errorf("the app got %v, and the log has %s", got.Seen.Header, line.Text)
		}
	}
	if calls := s.PDP.Calls(); len(calls) != 3 { // These are for the GET, the POST and the items.
		t.Errorf("the PDP got %v", calls)
	}
	if got := s.Do(t, rig.Request{Method: http.MethodHead, Target: "/documents", Headers: []string{alice}}); got.Status != http.StatusOK || got.Header.Get("ETag") != "" || got.Header.Get("Content-Length") == fmt.Sprint(len(page)) {
		t.Errorf("a HEAD got %s with %v", got, got.Header)
	}
	s.Behind(t, rig.EnvoyOptions{}).Get(t, "/documents", alice).Refused(t, pep.Misconfigured)
	s.Behind(t, rig.EnvoyOptions{ExtProc: true, Filter: map[string]any{"allow_mode_override": false}}).Get(t, "/documents", alice).Stopped(t, http.StatusServiceUnavailable)
}

func TestASuccessfulResponseIsFilteredOrNotSent(t *testing.T) {
	t.Parallel()
	s := startList(t, nil)
	alice := s.Bearer(t, "alice")
	serve := func(status int, body string, header ...string) *rig.Response {
		s.App.HandleFunc(func(w http.ResponseWriter, _ *http.Request) {
			for i := 0; i < len(header); i += 2 {
				w.Header().Set(header[i], header[i+1])
			}
			w.WriteHeader(status)
			_, _ = io.WriteString(w, body)
		})
		return s.Get(t, "/documents", alice)
	}
	var packed strings.Builder
	packer := gzip.NewWriter(&packed)
	_, _ = io.WriteString(packer, page)
	rig.Must(t, packer.Close())
	large := `{"pad":"` + strings.Repeat("x", 7<<20) + `",`
	for _, c := range []struct {
		got  *rig.Response
		want string
	}{
		{serve(200, packed.String(), "Content-Encoding", "gzip"), filtered},
		{serve(200, page, "Trailer", "X-Sum", "X-Sum", "1"), filtered},
		{serve(200, large+page[1:]), large + filtered[1:]},
		{serve(404, "no such page"), "no such page"},
		{serve(204, ""), ""},
		{serve(200, `{"items":null}`), `{"items":null}`},
	} {
		if c.got.Body != c.want || c.got.Header.Get("Content-Encoding") != "" || s.Logged(t, c.got).Code != pep.Permitted {
			t.Errorf("got %s, want %.100s", c.got, c.want)
		}
	}
	for _, got := range []*rig.Response{
		serve(200, "<li>secret</li>"), serve(206, page), serve(200, page, "Content-Encoding", "br"), serve(200, page+page),
		serve(200, "data: "+page+"\n\n", "Content-Type", "text/event-stream"), serve(200, strings.Replace(page, "items", "rows", 1)),
		serve(200, `{"items":[{"name":"secret"}]}`), serve(200, `{"items":[],`+page[1:]), serve(200, strings.Repeat(" ", 9<<20)+page),
	} {
		if line := s.Logged(t, got); got.Code() != pep.BadResponse || strings.Contains(got.Body, "secret") || line.Code != pep.BadResponse || line.Status != got.Status {
			t.Errorf("got %s, and the log has %s", got, line.Text)
		}
	}
	s.PDP.Close()
	if got := serve(200, `{"items":[{"id":"é"},{"id":"new"}]}`); got.Code() != pep.PDPUnavailable || strings.Contains(got.Body, "é") {
		t.Errorf("an outage gives %s", got)
	}
}

func TestShadowModeOnlyLogsWhatItWouldDrop(t *testing.T) {
	t.Parallel()
	s := startList(t, rig.Env{"PEP_MODE": "shadow"})
	alice := s.Bearer(t, "alice")
	got := s.Get(t, "/documents", alice)
	line := s.Logged(t, got)
	if got.Body != page || got.Header.Get("ETag") == "" || got.Header.Get("Content-Length") != fmt.Sprint(len(page)) || line.Enforced ||
		!strings.Contains(line.Text, `"dropped":1,`) || !strings.Contains(line.Text, `"id":"secret"`) {
		t.Errorf("got %s with %v, and the log has %s", got, got.Header, line.Text)
	}
	got = s.Get(t, "/documents", alice, "Range: bytes=0-9")
	if line := s.Logged(t, got); got.Body != page[:10] || line.Code != pep.BadResponse || line.Enforced {
		t.Errorf("got %s, and the log has %s", got, line.Text)
	}
	large := strings.Repeat(" ", 9<<20) + page
	s.App.HandleFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, large) })
	if got := s.Get(t, "/documents", alice); got.Body != large {
		t.Errorf("got %d of %d bytes", len(got.Body), len(large))
	}
	s.Behind(t, rig.EnvoyOptions{}).Get(t, "/documents", alice).Passed(t)
}
