package replay

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/partial"
	"github.com/authzen-pep/authzen-pep/pep"
)

// logged is a request as far as its line shows it, with what became of it.
type logged struct {
	*logread.Entry
	params    url.Values
	absent    []string
	questions []partial.Question
}

// readParams leaves unknown what it cannot read.
func (l *logged) readParams() {
	if l.Params != "" && json.Unmarshal([]byte(l.Params), &l.params) != nil {
		l.params = nil
	}
	if l.ParamsAbsent != "" && json.Unmarshal([]byte(l.ParamsAbsent), &l.absent) != nil {
		l.absent = nil
	}
}

func (l *logged) readQuestions() {
	value, _ := canon.Decode([]byte(l.Evaluations))
	evaluations, _ := value.([]any)
	for _, evaluation := range evaluations {
		members, _ := evaluation.(map[string]any)
		asked, _ := members["request"].(map[string]any)
		q := partial.NewQuestion()
		for _, name := range []string{"subject", "action", "resource", "context"} {
			q.Add(name, asked[name])
			if asked == nil {
				q.Unknown[name] = ""
			}
		}
		// The server adds this one, whatever the rule says.
		delete(q.Values, "context.supported_obligations")
		l.questions = append(l.questions, q)
	}
}

// isWhole reports whether the log has a text as it was sent.
func isWhole(text string) bool {
	return !strings.ContainsRune(text, utf8.RuneError) && !strings.HasSuffix(text, safetext.Ellipsis)
}

func (l *logged) request() *pep.Request {
	return &pep.Request{Method: l.Method, Scheme: "http", Host: l.Host, Target: l.Target(), BodyState: pep.BodyWhole}
}

// message returns what the line shows of an MCP message.
func (l *logged) message() partial.Message {
	if !isWhole(l.MCPMethod) || !isWhole(l.Tool) {
		return partial.Message{}
	}
	return partial.Message{Method: l.MCPMethod, Tool: l.Tool}
}

// knows is a [partial.Known]. The log has no claims, headers, cookies, addresses or bodies.
func (l *logged) knows(read []string) bool {
	if len(read) < 2 || read[0] != "request" {
		return false
	}
	switch read[1] {
	case "method", "host", "path", "segments", "route", "path_params":
		return true
	case "query", "query_all": // The log does not say whether a value came in a form.
		return len(read) > 2 && (l.bodiless() && l.hasValues(read[2]) || slices.Contains(l.absent, read[2]))
	case "params", "params_all": // It finds no field of a form that the proxy did not send.
		return len(read) > 2 && (l.hasValues(read[2]) || l.bodiless() && slices.Contains(l.absent, read[2]))
	default:
		return false
	}
}

func (l *logged) bodiless() bool { return l.Method == http.MethodGet || l.Method == http.MethodHead }

func (l *logged) hasValues(name string) bool {
	values := l.params[name]
	return len(values) > 0 && len(values) < request.MaxLoggedValues &&
		!slices.ContainsFunc(values, func(value string) bool { return len(value) >= request.MaxLoggedLength || !isWhole(value) })
}

// The kinds of access, beside those that a rule can state.
const (
	asks = "asks the PDP"
	// needsLogin stands for asks or authenticated, for a request that got no further than its credential.
	needsLogin = "needs a credential"
)

// access is what the line shows of its rule's access, and "" if it shows nothing.
func (l *logged) access() string {
	switch {
	case len(l.questions) > 0 || l.Code == pep.Permitted || l.MCPMethod != "":
		return asks
	case l.Code == pep.Answered && !l.stoppedAtLogin():
		return "public"
	case l.Code == pep.Public, l.Code == pep.Authenticated:
		return string(l.Code)
	case l.Code == pep.Denied && !l.stoppedAtLogin():
		return "deny"
	case l.stoppedAtLogin():
		return needsLogin
	default:
		return ""
	}
}

func (l *logged) stoppedAtLogin() bool {
	if l.Code == pep.Answered {
		return l.Status == http.StatusFound // The browser was sent to renew its session.
	}
	if l.Code == pep.Denied {
		return strings.HasPrefix(l.Error, engine.OtherOrigin)
	}
	return len(l.questions) == 0 && (l.Code == pep.Unauthenticated || l.Code == pep.InvalidToken || l.Code == pep.Blocked || l.Code == pep.IdentityUnavailable)
}

// refusedUnseen reports whether the request was refused before a rule was chosen,
// for something other than its path. Other rules may well refuse it too.
func (l *logged) refusedUnseen() bool {
	return l.Rule == "" && l.Code != pep.NoRule && l.Code != pep.Public && !strings.HasPrefix(l.Error, "The path")
}
