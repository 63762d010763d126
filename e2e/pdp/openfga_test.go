//go:build extended

package pdp

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pdpclient"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestOpenFGA(t *testing.T) {
	t.Parallel()
	openfga := follow(t, "openfga", "/healthz", []string{"model.json", "tuples.json"}, "127.0.0.1:8080", "127.0.0.1:8081")

	t.Run("batches", func(t *testing.T) {
		document := func(n int) string { return fmt.Sprintf(`{"resource":{"type":"document","id":"%d"}}`, n) }
		openfga.checkBatches(t, "can_delete", document, document)
	})

	t.Run("searches by the default paths", func(t *testing.T) {
		client := connect(t, pdpclient.Options{}, openfga.env["PEP_PDP_URL"])
		request := strings.Replace(mayRead, "read", "can_read", 1)
		equal(t, "subjects", found(t, client, authzen.Subjects, request), []string{`{"id":"alice","type":"user"}`, `{"id":"bob","type":"user"}`})
		equal(t, "resources", found(t, client, authzen.Resources, request), []string{`{"id":"7","type":"document"}`, `{"id":"8","type":"document"}`})
		equal(t, "actions", found(t, client, authzen.Actions, request), []string{`{"name":"can_delete"}`, `{"name":"can_read"}`, `{"name":"owner"}`})
		for _, target := range []authzen.Target{authzen.Subjects, authzen.Resources, authzen.Actions} {
			equal(t, "nothing", len(found(t, client, target, strings.NewReplacer("alice", "carol", "7", "9").Replace(request))), 0)
		}
	})

	t.Run("behind Envoy", func(t *testing.T) {
		s := openfga.behindEnvoy(t)
		equal(t, "header", s.Get(t, "/documents/7", s.Bearer(t, "bob")).Passed(t).Header.Get("x-allowed-actions"), `["can_read"]`)
		s.Get(t, "/documents/8", s.Bearer(t, "bob")).Refused(t, pep.Denied)
		s.Get(t, "/documents/7", s.Bearer(t, "bob@example.com")).Refused(t, pep.PDPRejected)

		remove := func(query, subject string) *rig.Response {
			return s.Do(t, rig.Request{Method: "DELETE", Target: "/documents?" + query, Headers: []string{s.Bearer(t, subject)}})
		}
		// OpenFGA answers 400 to the whole batch, yet the good items keep their permits.
		rejected := remove("id=7&id=a:b&id=8", "alice").Refused(t, pep.PDPRejected)
		equal(t, "permits in the log", strings.Count(s.Logged(t, rejected).Text, `"decision":true`), 2)
		remove("id=7&id=8", "alice").Passed(t)
		remove("id=7&id=8", "bob").Refused(t, pep.Denied)
	})

	t.Run("every search in a rule", func(t *testing.T) {
		all := openfga
		all.rules = strings.NewReplacer(
			"allowed: {for: action}", "allowed: {for: action}\n      who: {for: subject}\n      which: {for: resource}",
			"    headers:", "    headers:\n      x-found: $(search.who + search.which).map(e, e.id).join(' ')",
		).Replace(openfga.rules)
		s := all.behindEnvoy(t)
		ids := strings.Fields(s.Get(t, "/documents/7", s.Bearer(t, "alice")).Passed(t).Header.Get("x-found"))
		slices.Sort(ids)
		equal(t, "found", ids, []string{"7", "8", "alice", "bob"})
	})
}
