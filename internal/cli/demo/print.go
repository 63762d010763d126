package demo

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

const withoutEnvoy = `No Envoy was found, so the demo sends Envoy's checks over gRPC itself.
For the real thing, install Envoy and put it on PATH or in ENVOY_BIN, or run
"make demo" in a clone, which fetches one.`

type printer struct {
	out   io.Writer
	style terminal.Style
}

func (p printer) line(format string, args ...any) { _, _ = fmt.Fprintf(p.out, format+"\n", args...) }

func (p printer) field(name, value string) {
	p.line("   %s %s", p.style.Dim(fmt.Sprintf("%-9s", name)), value)
}

func (p printer) overview(s *stack) {
	if s.envoy == nil {
		p.line("%s\n", p.style.Yellow(withoutEnvoy))
	}
	p.line("%s", p.style.Bold("Running on loopback"))
	if s.envoy != nil {
		p.field("Envoy", fmt.Sprintf("http://%s, in front of an app on %s", s.front, s.app))
	}
	p.field("PEP", fmt.Sprintf("%s, with metrics at http://%s/metrics", s.grpc, s.admin))
	p.field("PDP", "http://"+s.pdp)
	p.field("files", terminal.Safe(s.dir))
}

func (p printer) step(number int, step step, got reply, logged decision) {
	p.line("\n%s", p.style.Bold(fmt.Sprintf("%d. %s", number, step.title)))
	p.field("request", step.method+" "+step.path)
	if logged.Cache == "miss" {
		for _, evaluation := range logged.Evaluations {
			p.field("question", terminal.Safe(string(evaluation.Request)))
			p.field("answer", terminal.Safe(string(evaluation.Response)))
		}
	}
	p.field("verdict", p.verdict(logged))
	p.field("response", fmt.Sprintf("%d %s: %s", got.status, http.StatusText(got.status), terminal.Safe(got.text())))
}

func (p printer) verdict(d decision) string {
	paint := p.style.Red
	if d.Code.Status() == http.StatusOK {
		paint = p.style.Green
	}
	return paint(string(d.Code)) + p.style.Dim(fmt.Sprintf(" (rule %s, cache %s, %.2f ms)", terminal.Safe(cmp.Or(d.Rule, "none")), d.Cache, d.Took))
}

func (p printer) suggestions(s *stack, once bool) {
	if once {
		p.line("\nWithout --once the demo keeps running, and gives you curl lines to try.")
		return
	}
	p.line("\n%s", p.style.Bold("Try it in another terminal"))
	if s.envoy == nil {
		p.line("   # These go to the server's forward-auth listener, where 200 means that the request may pass.")
	}
	as := func(user string) string {
		return fmt.Sprintf(`-H "Authorization: Bearer $(cat %s)"`, shellWord(s.file(user+".jwt")))
	}
	p.line("   curl -i http://%s/documents/2", s.front)
	p.line("   curl -i %s http://%s/documents/2", as("alice"), s.front)
	p.line("   curl -i %s -X DELETE http://%s/documents/2", as("alice"), s.front)
	p.line("   curl -i %s -X DELETE http://%s/documents/2", as("bob"), s.front)
	p.line("\nChanges to %s apply at once. Decisions appear below. Ctrl-C stops the demo.\n", terminal.Safe(s.file("rules.yaml")))
}

func (p printer) decision(d decision) {
	p.line("   %s: %s", terminal.Safe(cmp.Or(d.Subject, "nobody")+" "+d.Method+" "+d.Path), p.verdict(d))
}

func shellWord(text string) string {
	if regexp.MustCompile(`^[\w/.-]+$`).MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
