package admin

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/cache"
)

type fixture struct {
	Options
	purged []cache.Selector
	lasts  time.Duration
	err    error
}

func newFixture() *fixture {
	f := new(fixture)
	f.Options = Options{
		Ready: func() bool { return false }, Metrics: http.NotFoundHandler(), Token: func() string { return "secret" },
		Status: func() any { return map[string]string{"error": "bad \xff"} },
		Purge: func(_ context.Context, selector cache.Selector, lasts time.Duration) (int, int, error) {
			f.purged, f.lasts = append(f.purged, selector), lasts
			return 3, 2, f.err
		},
	}
	return f
}

func (f *fixture) expect(t *testing.T, request, authorization, body string, status int, part string) {
	t.Helper()
	method, target, _ := strings.Cut(request, " ")
	r, w := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	r.Header.Set("Authorization", authorization)
	Handler(f.Options).ServeHTTP(w, r)
	if w.Code != status || !strings.Contains(w.Body.String(), part) {
		t.Errorf("%s %q %.80q: %d %.200s", request, authorization, body, w.Code, w.Body)
	}
}

func TestOpenEndpoints(t *testing.T) {
	f := newFixture()
	f.expect(t, "GET /healthz", "", "", 200, "ok")
	f.expect(t, "GET /readyz", "", "", 503, "not ready")
	f.expect(t, "GET /status", "", "", 200, "bad \uFFFD")
}

func TestTokenGuardsPurgesAndProfiles(t *testing.T) {
	for _, request := range []string{"POST /cache/purge", "POST /blocks", "GET /blocks", "DELETE /blocks/dave", "GET /debug/pprof/heap", "GET /debug/pprof/profile", "GET /debug/pprof/trace", "GET /debug/pprof/symbol"} {
		f := newFixture()
		for _, wrong := range []string{"", "Bearer", "Bearer secre", "Bearer secret2", "Basic secret", "secret"} {
			f.expect(t, request, wrong, "{}", 401, "PEP_ADMIN_TOKEN")
		}
		f.Token = func() string { return "" }
		f.expect(t, request, "Bearer ", "{}", 401, "PEP_ADMIN_TOKEN")
		f.Token = nil
		if f.expect(t, request, "Bearer ", "{}", 404, "set PEP_ADMIN_TOKEN"); len(f.purged) > 0 {
			t.Error("purged without the token")
		}
	}
	newFixture().expect(t, "GET /debug/pprof/goroutine?debug=1", "bearer secret", "", 200, "goroutine profile")
}

func TestPurge(t *testing.T) {
	f := newFixture()
	for _, bad := range []string{
		"", "null", "[]", "{} {}", `{"subject":null}`, `{"subject":{}}`, `{"subject":"alice"}`, `{"Subject":{"type":"u","id":"a"}}`,
		`{"subject":{"type":"u"}}`, `{"subject":{"type":"u","id":""}}`, `{"resource":{"type":"u","id":"a","properties":{}}}`,
		`{"subject":{"type":"u","id":"a","id":"b"}}`,
	} {
		f.expect(t, "POST /cache/purge", "Bearer secret", bad, 400, "error")
	}
	f.expect(t, "POST /cache/purge", "Bearer secret", `{"subjet":1}`, 400, `did you mean \"subject\"`)
	f.expect(t, "POST /cache/purge", "Bearer secret", "{}"+strings.Repeat(" ", maxBody), 413, "64 KiB")
	f.expect(t, "GET /cache/purge", "Bearer secret", "{}", 405, "")
	f.expect(t, "POST /cache/purge", "Bearer secret", `{"subject":{"type":"u","id":"a"},"resource":{"type":"d","id":42}}`, 200, `{"purged":3,"replicas":2}`)
	f.err = errors.New("valkey is down")
	f.expect(t, "POST /cache/purge", "Bearer secret", "\uFEFF{}\r\n", 502, "valkey is down")
	want := []cache.Selector{{Subject: &cache.Ref{Type: "u", ID: "a"}, Resource: &cache.Ref{Type: "d", ID: "42"}}, {}}
	if diff := cmp.Diff(want, f.purged); diff != "" {
		t.Error(diff)
	}
}

func FuzzReadSelector(f *testing.F) {
	for _, seed := range []string{"{}", `{"subject":null}`, `{"resource":{"type":"d","id":1}}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body string) {
		if order, err := readPurge([]byte(body)); err == nil && order.Selector == (cache.Selector{}) && strings.Contains(body, `"`) {
			t.Errorf("%q purges everything", body)
		}
	})
}
