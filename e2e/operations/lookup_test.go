package operations_test

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestTheManualsLookupIsCachedCountedAndPurged(t *testing.T) {
	t.Parallel()
	var page atomic.Value
	page.Store("Lunch")
	service := rig.NewApp(t)
	service.HandleFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"page": "`+page.Load().(string)+`"}`)
	})
	_, example, _ := strings.Cut(rig.ReadFile(t, rig.Root("docs", "guides", "lookups.md")), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	s := rig.Start(t, rig.Options{
		Rules: strings.NewReplacer("https://idp.example.com", `"{{issuer}}"`, "[wiki]", "[app]", "http://wiki.internal", service.URL, "30s", "1h").Replace(example),
		Env:   rig.Env{"PEP_ADMIN_TOKEN": adminToken},
	})
	s.PDP.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Resource.ID == "Lunch"} })
	dave := s.Bearer(t, "dave")
	s.Get(t, "/revisions/2", dave).Passed(t)
	page.Store("Salaries")
	s.Get(t, "/revisions/2", dave).Passed(t)
	awaitMetric(t, s.Server, `lookup_call_duration_seconds_count{app="rules",lookup="revision",outcome="ok"} 1`)

	expectPurge(t, s.Server, `{"resource":{"type":"page","id":"Lunch"}}`, `{"purged":2,"replicas":1}`)
	s.Get(t, "/revisions/2", dave).Refused(t, pep.Denied)
	if seen := service.Seen(); len(seen) != 2 || seen[1].Target != "/api/revisions/2?format=json" {
		t.Errorf("the service got %+v", seen)
	}

	service.Close()
	if refused := s.Get(t, "/revisions/3", dave).Refused(t, pep.LookupUnavailable); refused.Header.Get("Retry-After") == "" || strings.Contains(refused.Body, service.Addr) {
		t.Errorf("the caller got %s", refused)
	}
}
