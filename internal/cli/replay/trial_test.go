package replay

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/cli/dryrun"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/observe"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/pep"
)

const wikiRules = `version: 1
name: wiki
app: {method_override: follow}
log: {params: [action], redact: [context.secret]}
rules:
  - {name: pages, match: {methods: [GET], path: "/{page...}"}, access: public}
  - {name: admin, match: {path: "/admin/{rest...}"}, require: [has(token.sub)]}
  - {name: delete, match: {methods: [GET], path: /index.php, query: {action: delete}}}
  - {name: beta, match: {methods: [GET], path: /beta, headers: {x-beta: "1"}}}
  - {name: profile, match: {methods: [GET], path: /me}, access: authenticated}
  - {name: drop, match: {methods: [DELETE], path: "/files/{id}"}}
  - {name: many, match: {methods: [PUT], path: /files}, each: $request.params_all.id, evaluation: {resource: {type: file, id: $item}}}
  - name: file
    match: {methods: [GET], path: "/files/{id}"}
    anonymous: true
    evaluation: {resource: {type: file, id: $request.path_params.id}, context: {secret: s3cret, by: $token.?sub}}
`

func loadRules(t *testing.T, text string) *apps.Store {
	t.Helper()
	path := filepath.Join(t.TempDir(), "rules.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	store, err := apps.Load(path, apps.Options{MaxBody: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	return store
}

// record returns the server's own log of requests such as "alice GET /a x-header:1", with every question permitted.
func record(t *testing.T, rules *apps.Store, requests ...string) (log []byte) {
	t.Helper()
	for _, text := range requests {
		words := strings.Fields(text)
		request, err := (&dryrun.Spec{Method: words[1], URL: words[2], Headers: words[3:]}).Request()
		if err != nil {
			t.Fatal(err)
		}
		var trial engine.Trial
		if words[0] != "-" {
			trial.Claims = map[string]any{"sub": words[0]}
		}
		outcome := engine.New(engine.Options{Apps: rules}).Try(t.Context(), request, trial)
		if outcome.Result.Code == "" {
			outcome.Result.Code = pep.Permitted
		}
		log = decisionlog.Append(log, &outcome.Result, outcome.App.Redact)
	}
	return log
}

func try(t *testing.T, trial *Trial, log []byte) *TrialResult {
	t.Helper()
	if err := (&logread.Reader{Input: bytes.NewReader(log)}).Read([]string{logread.Stdin}, trial.Add); err != nil {
		t.Fatal(err)
	}
	r := trial.Finish()
	if r.Unchanged+r.Changed+r.Unknown+r.Skipped != r.Requests {
		t.Errorf("the counts do not add up: %+v", r)
	}
	return r
}

// summary has "KIND RULE" for each difference, with "?" for one that the log cannot tell.
func summary(r *TrialResult) string {
	var list []string
	for _, d := range r.Differences {
		list = append(list, fmt.Sprint(d.Kind, map[bool]string{false: "?"}[d.Certain], " ", d.Was.Rule+string(d.Was.Code)))
	}
	return strings.Join(list, ", ")
}

func TestEachChangeOfRulesIsFound(t *testing.T) {
	old := loadRules(t, wikiRules)
	log := record(t, old, "- GET /about", "alice GET /admin/users", "alice GET /index.php?action=delete", "- GET /index.php", "alice GET /me",
		"alice GET /files/007", "- GET /files/8", "alice PUT /files?id=1&id=2", "alice PUT /new", "- GET /a;b")
	for _, c := range []struct{ from, to, withOld, without string }{
		{"name: wiki", "name: wiki # A comment changes nothing.", "", ""},
		{`"/admin/{rest...}"`, `"/admins/{rest...}"`, "becomes_public admin", ""},
		{"action: delete", "action: remove", "becomes_public delete", ""},
		{"action: delete", "acton: delete", "becomes_public? delete, access? pages", ""},
		{"[PUT]", "[PATCH]", "loses_rule many", ""},
		{"access: authenticated", "access: deny", "access profile", ""},
		{"access: authenticated", "access: authenticated, mode: shadow", "not_enforced profile", ""},
		{"name: profile", "name: me", "rule profile", ""},
		{"id: $request.path_params.id", "id: $int(request.path_params.id)", "questions file", ""},
		{"id: $request.path_params.id", "id: $request.path_params.name", "questions file", ""},
		{"    anonymous: true\n", "", "questions file", ""},
		{"{type: file, id: $item}", "{type: document, id: $item}", "questions many", ""},
		{"rules:\n", "rules:\n  - {match: {path: /new}}\n", "rule no_rule", ""},
		{"follow}", "follow, semicolons: keep}", "becomes_public bad_request", ""},
		// These show only in the rules, since the log has no claims and only some parameters.
		{"by: $token.?sub", "by: $token.?email", "questions file", "-"},
		{", require: [has(token.sub)]", "", "access admin", "-"},
		{"params_all.id", "params_all.ids", "questions many", "-"},
	} {
		rules := loadRules(t, strings.Replace(wikiRules, c.from, c.to, 1))
		if got := summary(try(t, NewTrial(rules, old, false), log)); got != c.withOld {
			t.Errorf("%q gives %q with the old rules; want %q", c.to, got, c.withOld)
		}
		want := map[string]string{"": c.withOld, "-": ""}[c.without]
		if got := summary(try(t, NewTrial(rules, nil, false), log)); got != want {
			t.Errorf("%q gives %q without the old rules; want %q", c.to, got, want)
		}
	}
}

func TestLogoutsAndRequestsOfOtherOriginsAreNoChange(t *testing.T) {
	rules := loadRules(t, wikiRules+"  - {match: {methods: [POST], path: '/{page...}'}}\nidentity: [{jwt: {issuer: 'https://idp.test', audiences: [wiki]}}]\n")
	var log []byte
	for _, line := range []observe.Result{
		{Method: http.MethodPost, Host: "wiki", Path: engine.LogoutPath, Code: pep.Answered, Status: http.StatusOK},
		{Method: http.MethodPost, Host: "wiki", Path: "/admin/a", Rule: "admin", Code: pep.Denied, Status: http.StatusForbidden, Error: engine.OtherOrigin},
	} {
		log = decisionlog.Append(log, &line, nil)
	}
	if r := try(t, NewTrial(rules, nil, false), log); r.Unchanged != 2 {
		t.Errorf("got %q in %+v", summary(r), r)
	}
}

func TestWhatTheLogLacksIsNeverGuessed(t *testing.T) {
	old := loadRules(t, wikiRules)
	same := loadRules(t, wikiRules+"# The same rules, in another version.\n")
	log := record(t, old, "alice GET /beta x-beta:1", "alice POST /files/7 x-http-method-override:DELETE", "- GET /a x-original-url:/admin", "- GET /\xff")
	firstRelease := regexp.MustCompile(`"(rules_version|params_absent)":[^,]*,`).ReplaceAll(log, nil)
	const doubts = "becomes_public? ambiguous_request, becomes_public? beta, loses_rule? drop"
	for name, c := range map[string]struct {
		trial *Trial
		log   []byte
		want  string
	}{
		"the very version":             {NewTrial(old, nil, false), log, ""},
		"with the old rules":           {NewTrial(same, old, false), log, ""},
		"without them":                 {NewTrial(same, nil, false), log, doubts},
		"with others than those":       {NewTrial(same, same, true), log, doubts},
		"a log that names no version":  {NewTrial(same, old, false), firstRelease, doubts},
		"that log, and its rules told": {NewTrial(same, old, true), firstRelease, ""},
	} {
		if r := try(t, c.trial, c.log); summary(r) != c.want || r.Changed != 0 {
			t.Errorf("%s gives %q, with %d changed; want %q", name, summary(r), r.Changed, c.want)
		}
	}
	var text strings.Builder
	if err := try(t, NewTrial(same, nil, false), log).WriteText(&text); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{`if match.headers.x-beta: "1" fails`, "cannot tell of 3 other requests", "subject.id ($token.sub)", "Skipped 1 request"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("the text lacks %q:\n%s", want, text.String())
		}
	}
}

func TestARequestWithSeveralReadings(t *testing.T) {
	const rules = `version: 1
app: {framework: php, method_override: both}
rules:
  - {name: script, match: {path: "/index.php/{rest...}"}}
  - {name: admin, match: {path: /admin, headers: {x-a: "1"}}, evaluation: {action: {name: manage}}}
  - {name: post, match: {methods: [POST], path: /files}}
  - {name: drop, match: {methods: [DELETE], path: /files}}
`
	old := loadRules(t, rules)
	log := record(t, old, "alice GET /index.php/admin x-a:1", "alice POST /files x-http-method-override:DELETE")
	if n := bytes.Count(log, []byte(`"request"`)); n != 4 {
		t.Fatalf("each request should have two questions:\n%s", log)
	}
	for _, c := range []struct {
		from, to string
		changed  int64
	}{
		{"version: 1", "version: 1 # The same.", 0},
		{"name: manage", "name: administer", 1},
		{", method_override: both", "", 1},
	} {
		for _, judgedBy := range []*apps.Store{old, nil} {
			if r := try(t, NewTrial(loadRules(t, strings.Replace(rules, c.from, c.to, 1)), judgedBy, false), log); r.Changed != c.changed {
				t.Errorf("%q changes %d, %s; want %d", c.to, r.Changed, summary(r), c.changed)
			}
		}
	}
}
