package why

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestEveryOutcomeHasANextStep(t *testing.T) {
	source, err := os.ReadFile("../../../pep/code.go")
	codes := regexp.MustCompile(`Code = "(\w+)"`).FindAllSubmatch(source, -1)
	if err != nil || len(codes) == 0 {
		t.Fatal("no codes were found", err)
	}
	for _, code := range codes {
		if nextStep[pep.Code(code[1])] == "" {
			t.Errorf("nextStep does not say what to do about %s", code[1])
		}
	}
}

func TestAnUnknownMCPMethodIsNotBlamedOnTheRule(t *testing.T) {
	s := tell(&logread.Entry{Decision: logread.Decision{Code: pep.Denied, MCPMethod: "unheard/of"}}, nil)
	if !strings.Contains(s.Next[0], "MCP method") {
		t.Errorf("the next step is %q", s.Next)
	}
}

func TestWhatALoginDoesIsNotBlamedOnTheRuleOrOnMCP(t *testing.T) {
	for want, line := range map[string]logread.Entry{
		"a step of a login": {Path: "/.authzen/callback", Decision: logread.Decision{Code: pep.Answered}},
		"The logout came":   {Path: "/.authzen/logout", Decision: logread.Decision{Code: pep.Denied}},
		"cors.origins":      {Path: "/a", Decision: logread.Decision{Code: pep.Denied, Rule: "a", Error: engine.OtherOrigin + ": if that origin is yours"}},
		"access: deny":      {Path: "/.authzen/logout", Decision: logread.Decision{Code: pep.Denied, Rule: "a"}},
	} {
		if s := tell(&line, nil); !strings.Contains(s.Next[0], want) {
			t.Errorf("the next step is %q, want %q", s.Next, want)
		}
	}
}
