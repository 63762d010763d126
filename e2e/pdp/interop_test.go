//go:build extended

package pdp

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/cli/ask"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/cedarpdp"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

// The cases, the schemas and these fictional users are the OpenID AuthZEN working
// group's (openid/authzen; the harnesses are MIT-licensed, copyright Aserto).
var todoUsers = map[string][]any{
	"fd0 rick@the-citadel.com":  {"editor", "admin", "evil_genius"},
	"fd1 morty@the-citadel.com": {"editor"},
	"fd2 summer@the-smiths.com": {"editor"},
	"fd3 beth@the-smiths.com":   {"viewer"},
	"fd4 jerry@the-smiths.com":  {"viewer"},
}

func objects(list any) (items []map[string]any) {
	for _, item := range list.([]any) {
		items = append(items, item.(map[string]any))
	}
	return items
}

// interopCases returns a file's cases, and insists on their number.
func interopCases(t *testing.T, file, member string, count int) []map[string]any {
	t.Helper()
	cases := objects(decode(t, rig.ReadFile(t, rig.InteropFile(t, file))).(map[string]any)[member])
	equal(t, "cases in "+file, len(cases), count)
	return cases
}

func cedarEntity(kind, id string, attributes map[string]any) any {
	return map[string]any{"uid": map[string]any{"type": kind, "id": id}, "attrs": attributes, "parents": []any{}}
}

// todoEntities knows each user by the token's subject, and by e-mail as draft 00 does.
func todoEntities(t *testing.T) string {
	var all []any
	for user, roles := range todoUsers {
		prefix, email, _ := strings.Cut(user, " ")
		sub := base64.StdEncoding.EncodeToString([]byte("\n$" + prefix + "614d3-c39a-4781-b7bd-8b96f5a5100d\x12\x05local"))
		attributes := map[string]any{"email": email, "roles": roles}
		all = append(all, cedarEntity("identity", sub, attributes), cedarEntity("user", sub, attributes), cedarEntity("user", email, attributes))
	}
	return encode(t, all)
}

func connect(t *testing.T, options pdpclient.Options, url string) *pdpclient.Client {
	t.Helper()
	options.URLs, options.Timeout = []string{url}, rig.Patience
	client := must(pdpclient.New(options))(t)
	t.Cleanup(client.Close)
	return client
}

func evaluate(t *testing.T, client *pdpclient.Client, request string) (decisions []bool) {
	t.Helper()
	batch := must(must(ask.Read(strings.NewReader(request)))(t).Batch())(t)
	for _, answer := range must(client.EvaluateBatch(t.Context(), authzen.Call{RequestID: "interop"}, batch))(t) {
		equal(t, "error", answer.Err, nil)
		decisions = append(decisions, answer.Decision)
	}
	return decisions
}

// validateCalls checks each question that a PDP got against the request schema.
// An item of a batch is checked with its defaults.
func validateCalls(t *testing.T, pdp *rig.PDP, want int) {
	t.Helper()
	schema := must(jsonschema.NewCompiler().Compile(rig.InteropFile(t, "evaluation-request.schema.json")))(t)
	validated := 0
	for _, call := range pdp.Calls() {
		body := decode(t, call.Body).(map[string]any)
		questions := []map[string]any{body}
		if body["evaluations"] != nil {
			questions = objects(body["evaluations"])
		}
		for _, question := range questions {
			for _, name := range []string{"subject", "action", "resource", "context"} {
				if question[name] == nil {
					question[name] = body[name]
				}
			}
			if err := schema.Validate(question); err != nil {
				t.Errorf("%s: %v", call.Body, err)
			}
			validated++
		}
	}
	equal(t, "questions validated", validated, want)
}

func TestInteropDecisions(t *testing.T) {
	for _, dialect := range []pdpclient.Dialect{pdpclient.V1, pdpclient.NLGov} {
		pdp := rig.CedarPDP(t, rig.ReadFile(t, "testdata/todo.cedar"), todoEntities(t))
		client := connect(t, pdpclient.Options{Dialect: dialect, Discovery: "required"}, pdp.URL)
		singles := slices.Concat(interopCases(t, "gateway-decisions.json", "evaluation", 25), interopCases(t, "todo-decisions.json", "evaluation", 40))
		var requests []any
		var expected []bool
		for _, c := range singles {
			requests, expected = append(requests, c["request"]), append(expected, c["expected"].(bool))
			equal(t, encode(t, c["request"]), evaluate(t, client, encode(t, c["request"])), []bool{c["expected"].(bool)})
		}
		equal(t, "all as one batch", evaluate(t, client, encode(t, map[string]any{"evaluations": requests})), expected)
		for _, c := range interopCases(t, "todo-decisions.json", "evaluations", 3) {
			var want []bool
			for _, item := range objects(c["expected"]) {
				want = append(want, item["decision"].(bool))
			}
			equal(t, encode(t, c["request"]), evaluate(t, client, encode(t, c["request"])), want)
		}
		validateCalls(t, pdp, 2*65+6)
	}
}

func TestInteropReplySchema(t *testing.T) {
	schema := must(jsonschema.NewCompiler().Compile(rig.InteropFile(t, "evaluation-response.schema.json")))(t)
	env := rig.Env{"PEP_PDP_URL": rig.CedarPDP(t, policies, entities).URL, "PEP_PDP_TIMEOUT": "1m"}
	for _, request := range []string{mayRead, strings.Replace(mayRead, "alice", "mallory", 1)} {
		reply := rig.Command{Args: []string{"ask", "--json"}, Env: env, Stdin: request}.Run(t).Stdout
		equal(t, reply, schema.Validate(decode(t, reply)), nil)
	}
}

// nested returns a draft-00 request in 1.0 form.
func nested(t *testing.T, flat string) string {
	request := decode(t, flat).(map[string]any)
	for name, own := range map[string][]string{"subject": {"type", "id"}, "action": {"name"}, "resource": {"type", "id"}} {
		properties := request[name].(map[string]any)
		member := map[string]any{"properties": properties}
		for _, key := range own {
			member[key] = properties[key]
			delete(properties, key)
		}
		request[name] = member
	}
	return encode(t, request)
}

func TestInteropDraft00(t *testing.T) {
	cedar := must(cedarpdp.New([]byte(rig.ReadFile(t, "testdata/todo.cedar")), []byte(todoEntities(t))))(t)
	pdp := rig.NewPDP(t)
	pdp.HandleFunc(func(w http.ResponseWriter, r *http.Request) { // the embedded PDP, behind the draft's wire
		flat, _ := io.ReadAll(r.Body)
		inner := r.Clone(r.Context())
		inner.Body, inner.ContentLength = io.NopCloser(strings.NewReader(nested(t, string(flat)))), -1
		cedar.ServeHTTP(w, inner)
	})
	client := connect(t, pdpclient.Options{Dialect: pdpclient.Draft00}, pdp.URL)
	for i, c := range interopCases(t, "todo-decisions-draft-00.json", "evaluation", 40) {
		request := c["request"].(map[string]any)
		equal(t, encode(t, request), evaluate(t, client, nested(t, encode(t, request))), []bool{c["expected"].(bool)})
		request["context"] = map[string]any{}
		equal(t, "on the wire", decode(t, pdp.Seen()[i].Body), any(request))
	}
}

// found returns a search's results, sorted.
func found(t *testing.T, client *pdpclient.Client, target authzen.Target, request string) (results []string) {
	t.Helper()
	query := authzen.Query{For: target, Question: must(authzen.ParseQuestion([]byte(request)))(t)}
	for page, err := range client.Search(t.Context(), authzen.Call{}, query) {
		equal(t, "error", err, nil)
		results = append(results, page.Results...)
	}
	slices.Sort(results)
	return results
}

func TestInteropSearches(t *testing.T) {
	var all []any
	for kind, file := range map[string]string{"user": "search-users.json", "record": "search-records.json"} {
		for _, attributes := range objects(decode(t, rig.ReadFile(t, rig.InteropFile(t, file)))) {
			all = append(all, cedarEntity(kind, fmt.Sprint(attributes["id"]), attributes))
		}
	}
	client := connect(t, pdpclient.Options{Discovery: "required"}, rig.CedarPDP(t, rig.ReadFile(t, "testdata/search.cedar"), encode(t, all)).URL)
	for target, count := range map[authzen.Target]int{authzen.Subjects: 60, authzen.Resources: 18, authzen.Actions: 120} {
		for _, c := range interopCases(t, "search-"+string(target)+".json", "evaluation", count) {
			var want []string
			for _, result := range objects(c["expected"].(map[string]any)["results"]) {
				want = append(want, encode(t, result))
			}
			slices.Sort(want)
			equal(t, encode(t, c["request"]), found(t, client, target, encode(t, c["request"])), want)
		}
	}
}
