package mapping_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/mapping"
)

func TestBadRulesNameTheirCause(t *testing.T) {
	rule := func(keys string) string { return "rules: [{match: {path: /}, " + keys + "}]" }
	match := func(keys string) string { return "rules: [{match: {path: /, " + keys + "}}]" }
	for text, want := range map[string]string{
		"rule: []":                                         `rules.yaml:2:1: unknown key "rule"; did you mean "rules"?`,
		"rules: [{name: a}]":                               "match is required",
		"rules: [{match: {path: a}}]":                      `bad path "a"`,
		"rules: [x]":                                       "an item of rules must be a map",
		"defaults: {access: public}":                       `unknown key "access"`,
		"openapi: [{file: none.yaml}]":                     "no such file",
		"login_url: $token.sub":                            `unknown name "token"`,
		match("methods: [get]"):                            `did you mean "GET"?`,
		match("methods: []"):                               "methods must not be empty",
		match("methods: GET"):                              "methods must be a list",
		match("hosts: ['a.*.com']"):                        "is not a host",
		match("hosts: ['https://a.com']"):                  "is not a host",
		match("when: token.sub == 'a'"):                    `unknown name "token"`,
		match("when: 1 + 1"):                               "is not a condition",
		match("when: ~"):                                   "when must be text",
		rule("acess: public"):                              `did you mean "access"?`,
		rule("access: open"):                               "expected one of: public, authenticated, deny",
		rule("access: ~"):                                  "access must be text",
		rule("access: public, each: [a]"):                  "each has no effect",
		rule("each: [a], on_pdp_error: pass"):              "cannot go with each",
		rule("each: request.body"):                         "each must be a list",
		rule("evaluations: []"):                            "evaluations must not be empty",
		rule("evaluation: {subjet: {}}"):                   `did you mean "subject"?`,
		rule("evaluation: {action: read}"):                 "action must be a map",
		rule("evaluation: {resource: {type: d}}"):          "id is required",
		rule("evaluation: {action: {name: ''}}"):           "name must not be empty",
		rule("evaluation: {context: {a: $item}}"):          `unknown name "item"`,
		rule("evaluation: {context: $request.bdy}"):        `did you mean "body"?`,
		rule("evaluation: {resource: {type: d, id: [1]}}"): "id must be text",
		rule("anonymous: yes"):                             "must be a map",
		rule("headers: {'a b': c}"):                        "is not a header's name",
		rule("headers: {Host: c}"):                         "belongs to the proxy",
		rule("headers: {a: 1, A: 2}"):                      "set twice",
		rule(`headers: {a: "b\nc"}`):                       "control character",
		rule("cache: 30s"):                                 "cache must be false, or a map",
		rule("mode: $request.path"):                        `unknown name "request"`,
		rule("search: {s: {for: thing}}"):                  `for cannot be "thing"`,
		rule("each: [a], evaluation: {action: {name: $item}}, search: {s: {for: resource}}"):                 "a search runs once",
		"rules:\n- {name: a, match: {path: /a}}\n- {name: a, match: {path: /b}}":                             `rules.yaml:4:10: the rule on line 3 is also named "a"`,
		"rules:\n- match: {path: '/{a}', methods: [GET, PUT]}\n- match: {path: '/{b}', methods: [PUT, GET]}": "the rule on line 3 has the same match",
		"app: {path_case: insensitive}\nrules:\n- match: {path: /a}\n- match: {path: /A}":                    "has the same match",
	} {
		if _, err := compileWith(text, mapping.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestTheVersionIsRequired(t *testing.T) {
	for text, want := range map[string]string{"": "must be a map", "- a": "must be a map", "rules: []": "version is required", "version: 2": "version must be 1"} {
		file, err := config.Parse("rules.yaml", []byte(text))
		if err == nil {
			_, err = mapping.Compile(file, mapping.Options{})
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v; want %s", text, err, want)
		}
	}
}

func TestWhatTheWireCannotCarryIsALoadError(t *testing.T) {
	_, err := compileWith("rules:\n- match: {path: /a}\n- match: {path: /b}\n  evaluation: {context: $token}", mapping.Options{
		Carries: func(q authzen.Query) error {
			if strings.HasSuffix(string(q.Question), `"context":{"$":"$token"}}`) {
				return errors.New("no context")
			}
			return nil
		},
	})
	if fmt.Sprint(err) != "testdata/rules.yaml:4:3: no context" {
		t.Errorf("got %v", err)
	}
}

func TestDefaultNamesAreNumbered(t *testing.T) {
	var names []string
	for _, rule := range compile(t, `rules:
- match: {methods: [GET, PUT], path: /a, query: {op: a}}
- match: {methods: [GET, PUT], path: /a, query: {op: b}}
- match: {path: /b}
- {name: /b, match: {path: /c}}`).All() {
		names = append(names, rule.Name)
	}
	if want := []string{"GET,PUT /a", "GET,PUT /a #2", "/b #2", "/b"}; !slices.Equal(names, want) {
		t.Errorf("got %q", names)
	}
}

func TestLifetimesMergeByKey(t *testing.T) {
	for _, c := range []struct{ defaults, rule, want string }{
		{"{}", "", "{1ns 2ns 3ns}"},
		{"{cache: {ttl: 1m}}", "cache: {deny_ttl: 0}", "{1m0s 0s 3ns}"},
		{"{cache: {ttl: 1m}}", "cache: false", "{0s 0s 0s}"},
		{"{cache: false}", "", "{0s 0s 0s}"},
		{"{cache: false}", "cache: {stale: 1s}", "{1ns 2ns 1s}"},
	} {
		rules, err := compileWith("defaults: "+c.defaults+"\nrules: [{match: {path: /}, "+c.rule+"}]",
			mapping.Options{Cache: mapping.Lifetimes{TTL: 1, DenyTTL: 2, Stale: 3}})
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(rules.All()[0].Cache); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestRulesKnowWhetherTheyReadBodies(t *testing.T) {
	for keys, want := range map[string]bool{
		"match: {path: /}":                                                  false,
		"match: {path: /, query: {a: b}}":                                   true,
		"match: {path: /, query: {a: b}, methods: [GET, HEAD]}":             false,
		"match: {path: /, when: has(request.params.a)}":                     true,
		"match: {path: /, methods: [GET]}, headers: {a: $request.body.a}":   true,
		"match: {path: /}, require: [\"request['soap'].action == 'a'\"]":    true,
		"match: {path: /}, evaluation: {context: {a: $request.headers.ab}}": false,
	} {
		if got := compile(t, "rules: [{"+keys+"}]").All()[0].ReadsBody; got != want {
			t.Errorf("%s: got %v", keys, got)
		}
	}
}

func TestALargeFileIsCheckedAndAskedLikeASmallOne(t *testing.T) {
	text := manyRules(ruleWithOwnCEL, 600)
	m := mustMatch(t, compile(t, text), "GET /r599/A")
	if got := ask(t, m); !strings.Contains(got, `"id":"r599:a"`) {
		t.Errorf("the last rule asks %s", got)
	}
	for condition, want := range map[string]string{"'a' in tokn.roles": `did you mean "token"`, "request['heders'].a == 'b'": `did you mean "headers"`} {
		_, err := compileWith(text+"\n- {match: {path: /}, require: [\""+condition+"\"]}", mapping.Options{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", condition, err)
		}
	}
}

func TestEveryBadExpressionIsReportedInTheOrderOfTheFile(t *testing.T) {
	const count = 200
	_, err := compileWith(manyRules("\n- {match: {path: /r%[1]d}, require: [shared, own%[1]d]}", count), mapping.Options{})
	problems, _ := errors.AsType[config.Problems](err)
	if len(problems) != 2*count {
		t.Fatalf("got %d problems, want %d", len(problems), 2*count)
	}
	for i, problem := range problems {
		want := [...]string{`"shared"`, fmt.Sprintf(`"own%d"`, i/2)}[i%2]
		if problem.Line != 4+i/2 || !strings.Contains(problem.Message, want) {
			t.Errorf("problem %d is on line %d and says %s", i, problem.Line, problem.Message)
		}
	}
}

// The rules of a large file, with %[1]d for each one's number.
const (
	plainRule = `
- match: {methods: [GET], path: "/r%[1]d/{id}"}
  evaluation: {action: {name: read}, resource: {type: t%[1]d, id: $request.path_params.id}}`
	ruleWithOwnCEL = `
- match: {methods: [GET], path: "/r%[1]d/{id}"}
  require: ["'role%[1]d' in token.roles && token.level > %[1]d"]
  evaluation: {action: {name: read}, resource: {type: t, id: "$'r%[1]d:' + request.path_params.id.lowerAscii()"}}`
	ruleOnOnePath = `
- match: {path: /legacy.do, params: {op: op%[1]d}}
  evaluation: {action: {name: op%[1]d}}`
)

func manyRules(rule string, count int) string {
	var text strings.Builder
	text.WriteString("defaults: {headers: {x-user: $token.sub}}\nrules:")
	for i := range count {
		fmt.Fprintf(&text, rule, i)
	}
	return text.String()
}

// BenchmarkCompile also reports CPU time, which other work on the machine does not inflate.
func BenchmarkCompile(b *testing.B) {
	cpu := func() float64 {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			b.Fatal(err)
		}
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
	}
	for _, c := range []struct{ name, rule string }{{"plain", plainRule}, {"own-cel", ruleWithOwnCEL}, {"one-path", ruleOnOnePath}} {
		for _, count := range []int{10_000, 100_000} {
			b.Run(fmt.Sprint(c.name, "/", count), func(b *testing.B) {
				text, start := manyRules(c.rule, count), cpu()
				for b.Loop() {
					_ = compile(b, text).Warnings()
				}
				b.ReportMetric((cpu()-start)/float64(b.N), "cpu-s/op")
			})
		}
	}
}

func BenchmarkMatch(b *testing.B) {
	for _, count := range []int{1, 10_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			rules, request := compile(b, manyRules(plainRule, count)), newRequest("GET /r0/7\nx-request-id: 1")
			for b.Loop() {
				if _, err := rules.Match(request); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func FuzzCompile(f *testing.F) {
	for _, seed := range []string{headerRules, manyRules(ruleWithOwnCEL, 2), "rules: [{match: {path: /r0/7, when: 'true'}, each: [1], anonymous: {}, search: {a: {}}}]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "openapi") {
			return // it would read any file
		}
		rules, err := compileWith(text, mapping.Options{})
		if err != nil {
			return
		}
		if m, err := rules.Match(newRequest("GET /r0/7")); err == nil && m.Rule.Access == mapping.Ask && ask(t, m) == "" {
			t.Error("a rule that asks has neither a question nor a refusal")
		}
	})
}
