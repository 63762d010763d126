package rig

import (
	"maps"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Server is a running `authzen-pep serve`.
type Server struct {
	*child.Process
	// The bound addresses. HTTP is empty unless PEP_HTTP_ADDR was set.
	GRPC, Admin, HTTP string
	// Env is the whole of its settings, fit for a [Command].
	Env Env
}

// Serve starts `serve` and waits until it listens. env needs PEP_RULES and
// PEP_PDP_URL. Unless it says otherwise, ports are free ones, shutdown is not
// delayed, and the PDP has time enough for a busy machine.
func Serve(t testing.TB, env Env) *Server {
	t.Helper()
	all := Env{"PEP_GRPC_ADDR": "127.0.0.1:0", "PEP_ADMIN_ADDR": "127.0.0.1:0", "PEP_SHUTDOWN_DELAY": "0s", "PEP_PDP_TIMEOUT": "20s"}
	maps.Copy(all, env)
	process := Command{Args: []string{"serve"}, Env: all}.Start(t)
	bound, err := process.Listening(timeoutContext(t))
	Must(t, err)
	return &Server{Process: process, GRPC: bound["grpc"], Admin: bound["admin"], HTTP: bound["http"], Env: all}
}

// LogLine is a line of the decision log.
type LogLine struct {
	RequestID   string   `json:"request_id"`
	TraceID     string   `json:"trace_id"`
	Method      string   `json:"method"`
	Host        string   `json:"host"`
	Path        string   `json:"path"`
	App         string   `json:"app"`
	Rule        string   `json:"rule"`
	Subject     string   `json:"subject"`
	Code        pep.Code `json:"code"`
	Status      int      `json:"status"`
	Enforced    bool     `json:"enforced"`
	Cache       string   `json:"cache"`
	Error       string   `json:"error"`
	Evaluations []struct {
		Request  jsontext.Value `json:"request"`
		Response jsontext.Value `json:"response"`
	} `json:"evaluations"`
	// Text is the line itself.
	Text string `json:"-"`
}

// Log waits until the decision log has at least n lines, and returns them all.
func (s *Server) Log(t testing.TB, n int) []LogLine {
	t.Helper()
	var lines []LogLine
	Eventually(t, "lines in the decision log", func() bool {
		lines = s.logSoFar(t)
		return len(lines) >= n
	})
	return lines
}

// Logged waits for the decision log's line about the request that got this response.
func (s *Server) Logged(t testing.TB, response *Response) LogLine {
	t.Helper()
	id := response.RequestID()
	if id == "" {
		t.Fatalf("nothing gives the request's id: %s", response)
	}
	var found LogLine
	Eventually(t, "the decision log's line for "+id, func() bool {
		for _, found = range s.logSoFar(t) {
			if found.RequestID == id {
				return true
			}
		}
		return false
	})
	return found
}

func (s *Server) logSoFar(t testing.TB) []LogLine {
	t.Helper()
	text := s.Stdout()
	if file := s.Env["PEP_DECISION_LOG"]; file != "" && file != "stdout" {
		text = ReadFile(t, file)
	}
	var lines []LogLine
	for line := range strings.Lines(text[:strings.LastIndexByte(text, '\n')+1]) {
		parsed := LogLine{Text: line}
		if err := json.Unmarshal([]byte(line), &parsed); err != nil {
			t.Fatalf("the decision log has the line %q: %v", line, err)
		}
		lines = append(lines, parsed)
	}
	return lines
}
