package engine_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/pep"
)

// openLog returns a decision log, and a function that closes it and returns its lines.
func openLog(t testing.TB) (_ *decisionlog.Log, lines func() []string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "log")
	log, err := decisionlog.Open(path, nil)
	rig.Must(t, err)
	t.Cleanup(func() { rig.Must(t, log.Close(context.WithoutCancel(t.Context()))) })
	return log, func() []string {
		rig.Must(t, log.Close(t.Context()))
		return slices.Collect(strings.Lines(rig.ReadFile(t, path)))
	}
}

// wantLines checks that there is one line for each text, which it contains.
func wantLines(t *testing.T, lines []string, texts ...string) {
	t.Helper()
	if !slices.EqualFunc(lines, texts, strings.Contains) {
		t.Errorf("the log has %q; want lines with %q", lines, texts)
	}
}

func TestTheAppsRedactionHoldsForEveryOutcome(t *testing.T) {
	log, lines := openLog(t)
	p := newPipeline(t, `
log: {redact: [subject.id]}
rules: [{match: {path: /a}}, {match: {path: /member}, access: authenticated}, {match: {path: /shadow}, mode: shadow}]`, engine.Options{Log: log})
	p.want("pass permitted", p.request("GET /a", "alice"))
	p.want("refuse denied", p.request("GET /a", "carol"))
	p.want("pass authenticated", p.request("GET /member", "alice"))
	p.want("pass denied", p.request("GET /shadow", "carol"))
	if asked := p.pdp.Questions(t)[0].Subject.ID; asked != "alice" {
		t.Errorf("the PDP was asked about %q", asked)
	}
	p.pdp.Reply(http.StatusBadRequest, `{"error": "there is no user mallory"}`)
	p.want("refuse pdp_rejected", p.request("GET /a", "mallory"))

	logged := lines()
	wantLines(t, logged, slices.Repeat([]string{`"subject":"[redacted]"`}, 5)...)
	for _, name := range []string{"alice", "carol", "mallory"} {
		if strings.Contains(strings.Join(logged, ""), name) {
			t.Errorf("%s is in the log: %q", name, logged)
		}
	}
}

func TestAPanicRefusesAndIsLoggedWithoutSecrets(t *testing.T) {
	log, lines := openLog(t)
	var own bytes.Buffer
	p := newPipeline(t, "app: {semicolons: strip}\nrules: [{match: {path: /a}, evaluation: {context: $request.metadata}}]",
		engine.Options{Log: log, Shadow: true, Logger: slog.New(slog.NewTextHandler(&own, nil))})
	request := p.request("GET /a;JSESSIONID=secret?key=secret", "alice")
	request.Metadata = func() map[string]any { panic("boom") }
	verdict := p.want("refuse misconfigured", request)

	logged := lines()
	wantLines(t, logged, `"subject":"","code":"misconfigured","status":500,"enforced":true`)
	if !strings.Contains(logged[0], "panic") || strings.Contains(logged[0], "secret") {
		t.Errorf("the decision log has %s", logged[0])
	}
	if text := own.String(); !strings.Contains(text, "panic=boom") || !strings.Contains(text, verdict.RequestID) {
		t.Errorf("the program's log has %s", text)
	}
}

func TestWhatAProxyCannotDoIsSettledBeforeTheLineIsWritten(t *testing.T) {
	only403 := func(int) int { return http.StatusForbidden }
	for name, c := range map[string]struct {
		call       proxy.Call
		line, user string
		shadow     bool
		want       string
	}{
		"another status":       {proxy.Call{Relay: only403}, "GET /asked", "", false, `"code":"unauthenticated","status":403,"enforced":true`},
		"it would be another":  {proxy.Call{Relay: only403}, "GET /asked", "", true, `"code":"unauthenticated","status":403,"enforced":false`},
		"a pass keeps its 200": {proxy.Call{Relay: only403}, "GET /asked", "alice", false, `"code":"permitted","status":200,"enforced":true`},
		"a harmless header":    {proxy.Call{Connection: "keep-alive"}, "GET /asked", "alice", false, `"code":"permitted","status":200,"enforced":true`},
		"a dropped header":     {proxy.Call{Connection: "close, X-User"}, "GET /asked", "alice", false, `"code":"bad_request","status":400,"enforced":true`},
		"dropped in shadow":    {proxy.Call{Connection: "X-User"}, "GET /asked", "bob", true, `"code":"bad_request","status":400,"enforced":true`},
		"unreadable":           {proxy.Call{Unreadable: &pep.Refusal{Code: pep.TooLarge}}, "GET /public", "", true, `"code":"too_large","status":413,"enforced":true`},
		"unreadable, no code":  {proxy.Call{Unreadable: context.Canceled}, "GET /public", "", false, `"code":"misconfigured","status":500,"enforced":true`},
	} {
		t.Run(name, func(t *testing.T) {
			log, lines := openLog(t)
			p := newPipeline(t, outcomeRules, engine.Options{Log: log, Shadow: c.shadow})
			c.call.Request = *p.request(c.line, c.user)
			verdict := p.Decide(t.Context(), &c.call)
			wantLines(t, lines(), c.want)
			refused := !strings.Contains(c.want, "permitted") && strings.HasSuffix(c.want, "true")
			if verdict.Pass == refused || refused && (len(verdict.Set) > 0 || !strings.Contains(c.want, fmt.Sprint(verdict.Reply.Status))) {
				t.Errorf("the verdict is %+v with the reply %+v", verdict, verdict.Reply)
			}
		})
	}
}
