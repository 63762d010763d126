package engine

import (
	"cmp"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/observe"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// outcome is what the log says of a verdict, beyond the verdict's own fields.
type outcome struct {
	status   int
	enforced bool
	err      *pep.Refusal
	took     time.Duration
}

// result describes a check that has been settled.
func (c *Check) result() observe.Result {
	sent, verdict := &c.call.Request, &c.verdict
	r := observe.Result{
		Time: c.arrival(), Duration: c.outcome.took, RequestID: verdict.RequestID, TraceID: c.span.TraceID,
		Method: sent.Method, Host: sent.Host, Path: loggedPath(sent.Target),
		Rule: verdict.Rule, Subject: verdict.Subject, Cache: verdict.Cache,
		Code: verdict.Code, Status: c.outcome.status, Enforced: c.outcome.enforced,
		Questions: c.questions, Answers: c.answers, Params: c.params,
		NamedApp: sent.Extensions[request.AppExtension],
	}
	if c.outcome.err != nil && verdict.Code != pep.Answered {
		r.Error = c.outcome.err.Error()
	}
	if r.Status == http.StatusUnauthorized && c.match != nil && c.match.Rule != nil && c.match.Rule.BasicChallenge {
		r.Challenge = "basic"
	}
	if c.match != nil {
		r.MCPMethod = c.match.Message.Method
	}
	if r.MCPMethod == "tools/call" {
		r.Tool = c.match.Message.Name
	}
	if c.response != nil && c.response.Lists > 0 {
		r.Filtered = &c.response.Filtered
	}
	if c.app != nil {
		r.App, r.RulesVersion, r.PDP, r.LogParams = c.app.Name, c.app.Version, c.app.PDP, c.app.LogParams
	}
	return r
}

func (c *Check) arrival() time.Time { return cmp.Or(c.call.Request.Time, c.start) }

// redaction is the app's. A check without an app has no subject or question to hide.
func (c *Check) redaction() *decisionlog.Redaction {
	if c.app == nil {
		return nil
	}
	return c.app.Redact
}

var sessionID = regexp.MustCompile(`(?i)(;jsessionid=)[^;/]*`)

// loggedPath drops the query, and the session cookie that Java puts in paths.
func loggedPath(target string) string {
	path, _, _ := strings.Cut(target, "?")
	if strings.Contains(path, ";") {
		return sessionID.ReplaceAllString(path, "${1}redacted")
	}
	return path
}
