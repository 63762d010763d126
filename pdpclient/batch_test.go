package pdpclient_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/cli/ask"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

const batchExample = `{
	"subject": {"type": "user", "id": "alice@example.com"},
	"context": {"time": "2024-05-31T15:22-07:00"},
	"action": {"name": "can_read"},
	"evaluations": [
		{"resource": {"type": "document", "id": "boxcarring.md"}},
		{"resource": {"type": "document", "id": "subject-search.md"}},
		{"action": {"name": "can_edit"}, "resource": {"type": "document", "id": "resource-search.md"}}]}`

const batchReplyExample = `{"decision": true, "evaluations": [
	{"decision": true},
	{"decision": false, "context": {"error": {"status": 404, "message": "Resource not found"}}},
	{"decision": false, "context": {"reason": "Subject is a viewer of the resource"}}]}`

// parseBatch reads a batch as the ask command does.
func parseBatch(text string) (pdpclient.Batch, error) {
	document, err := ask.Read(strings.NewReader(text))
	if err != nil {
		return pdpclient.Batch{}, err
	}
	return document.Batch()
}

func askBatch(t *testing.T, client *pdpclient.Client, call authzen.Call, text string) (all []authzen.Answer) {
	t.Helper()
	batch, err := parseBatch(text)
	if err != nil {
		t.Fatal(err)
	}
	answers, err := client.EvaluateBatch(t.Context(), call, batch)
	if err != nil {
		t.Fatal(err)
	}
	for _, answer := range answers {
		all = append(all, answer)
	}
	return all
}

func batchOf(semantic pdpclient.Semantic, ids ...string) string {
	items := make([]string, len(ids))
	for i, q := range about(ids...) {
		items[i] = string(q)
	}
	return fmt.Sprintf(`{"options":{"evaluations_semantic":%q},"evaluations":[%s]}`, semantic, strings.Join(items, ","))
}

func numbered(prefix string, n int) []string {
	ids := make([]string, n)
	for i := range ids {
		ids[i] = fmt.Sprint(prefix, i)
	}
	return ids
}

func TestBatchWire(t *testing.T) {
	t.Parallel()
	pdp := serve(t, replies(batchReplyExample))
	answers := askBatch(t, connect(t, pdpclient.Options{}, pdp.URL), traced, batchExample)
	equal(t, "outcomes", outcomes(answers...), "PRD")
	mentions(t, answers[1].Err, "Resource not found")
	equal(t, "context", answers[2].Context, `{"reason":"Subject is a viewer of the resource"}`)
	equal(t, "calls", pdp.uris(), []string{"/access/v1/evaluations"})
	equalJSON(t, pdp.requests()[0].Body, `{
		"subject": {"type": "user", "id": "alice@example.com"},
		"context": {"time": "2024-05-31T15:22-07:00"},
		"options": {"evaluations_semantic": "execute_all"},
		"evaluations": [
			{"action": {"name": "can_read"}, "resource": {"type": "document", "id": "boxcarring.md"}},
			{"action": {"name": "can_read"}, "resource": {"type": "document", "id": "subject-search.md"}},
			{"action": {"name": "can_edit"}, "resource": {"type": "document", "id": "resource-search.md"}}]}`)
}

func TestBatchWithoutEvaluationsIsOneQuestion(t *testing.T) {
	t.Parallel()
	pdp := serve(t, replies(permit))
	client := connect(t, pdpclient.Options{}, pdp.URL)
	for _, text := range []string{evaluationExample, `{"evaluations":[],` + evaluationExample[1:]} {
		equal(t, "outcomes", outcomes(askBatch(t, client, traced, text)...), "P")
	}
	equal(t, "calls", pdp.uris(), []string{"/access/v1/evaluation", "/access/v1/evaluation"})
}

func TestAnEmptyContextOverridesTheDefault(t *testing.T) {
	t.Parallel()
	pdp := serve(t, decides)
	members := alice + "," + canRead
	askBatch(t, connect(t, pdpclient.Options{}, pdp.URL), traced, "{"+members+","+account+`,"context":{"a":true},"evaluations":[{},{"context":{}}]}`)
	equalJSON(t, pdp.requests()[0].Body, "{"+members+`,"options":{"evaluations_semantic":"execute_all"},
		"evaluations":[{`+account+`,"context":{"a":true}},{`+account+`,"context":{}}]}`)
}

func TestIncompleteBatchesAreNotSent(t *testing.T) {
	t.Parallel()
	pdp := serve(t, decides)
	client := connect(t, pdpclient.Options{}, pdp.URL)
	const defaults = `{"subject":{"type":"user","id":"alice"},"action":{"name":"read"},`
	for text, want := range map[string]string{
		`{}`:                            "subject.type is missing",
		`7`:                             "expected a JSON object",
		defaults + `"evaluations":{}}`:  "must be an array",
		defaults + `"evaluations":[1]}`: "evaluation 1",
		defaults + `"options":[]}`:      "options must be an object",
		defaults + `"resource":{"type":"a","id":7}}`:                        "resource.id must be a string",
		defaults + `"evaluations":[{"resource":{"type":"a","id":"1"}},{}]}`: "evaluation 2: resource.type is missing",
		batchOf("first", "1"): "expected execute_all",
		batchOf(pdpclient.ExecuteAll, "1", strings.Repeat("x", 256<<10)): "evaluation 2: the question is larger",
	} {
		batch, err := parseBatch(text)
		if err == nil {
			_, err = client.EvaluateBatch(t.Context(), authzen.Call{}, batch)
		}
		mentions(t, err, want)
	}
	equal(t, "calls", len(pdp.requests()), 0)
}

func TestSemanticsHoldWithEveryPDP(t *testing.T) {
	t.Parallel()
	for name, handle := range map[string]handler{
		"obeys": decides,
		"ignores the semantic": func(w http.ResponseWriter, r *http.Request, body string) {
			decides(w, r, strings.Replace(body, "evaluations_semantic", "unknown", 1))
		},
		"takes no batches": withoutBatches,
	} {
		client := connect(t, pdpclient.Options{}, serve(t, handle).URL)
		for _, c := range []struct {
			semantic pdpclient.Semantic
			ids      []string
			want     string
		}{
			{pdpclient.ExecuteAll, []string{"yes1", "no", "yes2"}, "PDP"},
			{pdpclient.DenyOnFirstDeny, []string{"yes1", "no", "yes2"}, "PD"},
			{pdpclient.PermitOnFirstPermit, []string{"yes1", "no", "yes2"}, "P"},
			{pdpclient.DenyOnFirstDeny, []string{"yes1", "yes2"}, "PP"},
			{pdpclient.DenyOnFirstDeny, []string{"yes1", "bad", "yes2"}, "PR"},
			{pdpclient.PermitOnFirstPermit, []string{"bad", "no", "yes", "no2"}, "RDP"},
			{pdpclient.DenyOnFirstDeny, append(numbered("yes", 70), numbered("no", 70)...), strings.Repeat("P", 70) + "D"},
		} {
			equal(t, name+", "+string(c.semantic), outcomes(askBatch(t, client, traced, batchOf(c.semantic, c.ids...))...), c.want)
		}
	}
}

func withoutBatches(w http.ResponseWriter, r *http.Request, body string) {
	if strings.HasSuffix(r.URL.Path, "evaluations") {
		w.WriteHeader(http.StatusNotFound)
		return
	}
	decides(w, r, body)
}

func TestBatchRepliesOfAnotherShapeAreMalformed(t *testing.T) {
	t.Parallel()
	list := func(items ...string) string { return `{"evaluations":[` + strings.Join(items, ",") + `]}` }
	for _, body := range []string{
		permit, list(), list(permit), list(deny), list(permit, permit, permit), list(permit, "true"), list(permit, "null"),
		list(permit, `{"Decision":true}`), `{"evaluations":{"0":` + permit + `,"1":` + permit + `}}`,
	} {
		client := connect(t, pdpclient.Options{}, serve(t, replies(body)).URL)
		equal(t, body, outcomes(client.Evaluate(t.Context(), authzen.Call{}, about("1", "2"))...), "UU")
	}
	client := connect(t, pdpclient.Options{}, serve(t, replies(list(permit))).URL)
	equal(t, "short without a denial", outcomes(askBatch(t, client, traced, batchOf(pdpclient.DenyOnFirstDeny, "1", "2"))...), "U")
}

func TestCallsStayWithinTheirLimits(t *testing.T) {
	t.Parallel()
	pdp := serve(t, decides)
	client := connect(t, pdpclient.Options{}, pdp.URL)
	equal(t, "outcomes", outcomes(client.Evaluate(t.Context(), traced, about(numbered("yes", 1000)...))...), strings.Repeat("P", 1000))
	equal(t, "calls", len(pdp.requests()), 20)

	ids := append(numbered("yes"+strings.Repeat("x", 100<<10), 5), strings.Repeat("x", 256<<10), "no")
	equal(t, "outcomes", outcomes(client.Evaluate(t.Context(), traced, about(ids...))...), "PPPPPRD")
	for _, r := range pdp.requests() {
		if n := strings.Count(r.Body, `"resource"`); n > 50 || len(r.Body) > 256<<10 {
			t.Errorf("a call has %d questions in %d bytes", n, len(r.Body))
		}
	}
	equal(t, "answers to nothing", len(client.Evaluate(t.Context(), traced, nil)), 0)
}

func TestWhatADialectAddsCountsTowardsTheLimit(t *testing.T) {
	t.Parallel()
	pdp := serve(t, decides)
	questions := about(numbered("yes"+strings.Repeat("x", 4900), 50)...)
	questions[0] = authzen.Question(strings.Replace(string(questions[0]), "{}", `{"a":1}`, 1)) // so that no context is shared
	client := connect(t, pdpclient.Options{Dialect: pdpclient.NLGov}, pdp.URL)
	equal(t, "outcomes", outcomes(client.Evaluate(t.Context(), authzen.Call{TraceState: strings.Repeat("a", 500)}, questions)...), strings.Repeat("P", 50))
	for _, r := range pdp.requests() {
		if len(r.Body) > 256<<10 {
			t.Errorf("a call has %d bytes", len(r.Body))
		}
	}
}

func TestOneBadQuestionSpoilsNoOther(t *testing.T) {
	t.Parallel()
	one := numbered("yes", 50)
	one[17] = "bad"
	for _, c := range []struct {
		ids   []string
		want  string
		calls int
	}{
		{one, strings.Repeat("P", 17) + "R" + strings.Repeat("P", 32), 16},
		{numbered("bad", 50), strings.Repeat("R", 50), 58},
	} {
		pdp := serve(t, decides)
		equal(t, "outcomes", outcomes(connect(t, pdpclient.Options{}, pdp.URL).Evaluate(t.Context(), traced, about(c.ids...))...), c.want)
		equal(t, "calls", len(pdp.requests()), c.calls)
	}
}

func TestAMissingBatchEndpointIsRemembered(t *testing.T) {
	t.Parallel()
	pdp := serve(t, withoutBatches)
	client := connect(t, pdpclient.Options{}, pdp.URL)
	for range 3 {
		equal(t, "outcomes", outcomes(client.Evaluate(t.Context(), traced, about("yes", "no"))...), "PD")
	}
	equal(t, "calls", len(pdp.requests()), 1+3*2)
	equal(t, "state", client.Replicas()[0].State, "up")
}

func TestAHangingPDPEndsALongList(t *testing.T) {
	t.Parallel()
	pdp := serve(t, hang)
	client := connect(t, pdpclient.Options{Timeout: 50 * time.Millisecond, Dialect: pdpclient.Draft00}, pdp.URL)
	answers := askBatch(t, client, traced, batchOf(pdpclient.ExecuteAll, numbered("yes", 200)...))
	equal(t, "outcomes", outcomes(answers...), strings.Repeat("U", 200))
	if n := len(pdp.requests()); n > 8 {
		t.Errorf("%d calls were made after the first had timed out", n-8)
	}
}
