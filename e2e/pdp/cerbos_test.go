//go:build extended

package pdp

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/pep"
)

func owned(id int, owner string) string {
	return fmt.Sprintf(`{"resource":{"type":"document","id":"%d","properties":{"owner":%q}}}`, id, owner)
}

func TestCerbos(t *testing.T) {
	t.Parallel()
	cerbos := follow(t, "cerbos", "/_cerbos/health", []string{"conf.yaml", "policies/document.yaml"}, "127.0.0.1:3592", "127.0.0.1:3593")

	t.Run("batches", func(t *testing.T) {
		cerbos.checkBatches(t, "delete", func(n int) string { return owned(n, "alice") }, func(n int) string { return owned(n, "bob") })
	})

	t.Run("its wrong batch permits", func(t *testing.T) {
		client, _ := cerbos.counted(t)
		const service = `{"subject":{"type":"service","id":"alice"},`
		for _, second := range []string{owned(7, "bob"), service + owned(7, "alice")[1:]} {
			batch := `{` + alice + `,"action":{"name":"delete"},"evaluations":[` + owned(7, "alice") + "," + second + `]}`
			response, err := http.Post(cerbos.env["PEP_PDP_URL"]+"/access/v1/evaluations", "application/json", strings.NewReader(batch))
			if err != nil {
				t.Fatal(err)
			}
			body := must(io.ReadAll(response.Body))(t)
			response.Body.Close()
			equal(t, "sent as it is", encode(t, decode(t, string(body))), `{"evaluations":[{"decision":true},{"decision":true}]}`)
			equal(t, "through the client", evaluate(t, client, batch), []bool{true, false})
		}
	})

	t.Run("behind Envoy", func(t *testing.T) {
		s := cerbos.behindEnvoy(t)
		const document = "/users/alice/documents/7"
		s.Get(t, document, s.Bearer(t, "alice")).Passed(t)
		s.Get(t, document, s.Bearer(t, "carol", map[string]any{"roles": []any{"auditor"}})).Passed(t)
		equal(t, "detail", s.Get(t, document, s.Bearer(t, "bob")).Refused(t, pep.Denied).Detail(), "Only its owner may use this document.")

		for documents, passes := range map[string]bool{
			`{"id":"1","owner":"alice"},{"id":"2","owner":"alice"}`: true,
			`{"id":"3","owner":"alice"},{"id":"4","owner":"bob"}`:   false,
			`{"id":"5","owner":"alice"},{"id":"5","owner":"bob"}`:   false, // Cerbos would permit these in one call
		} {
			response := s.Post(t, "/documents/delete", "application/json", `{"documents":[`+documents+`]}`, s.Bearer(t, "alice"))
			if passes {
				response.Passed(t)
			} else {
				response.Refused(t, pep.Denied)
			}
		}
	})
}
