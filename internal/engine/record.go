package engine

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// openRecord notes what is known before anything is decided.
func (c *check) openRecord() {
	c.record = decisionlog.Record{
		Time: cmp.Or(c.request.Time, c.start), TraceID: c.span.TraceID,
		Method: c.request.Method, Host: c.request.Host, Path: loggedPath(c.request.Target),
		Cache: string(cache.None), Enforced: true,
	}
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

// closeRecord notes who and what the check was about, and how it came out.
func (c *check) closeRecord(outcome *pep.Verdict, err error) {
	r := &c.record
	r.RequestID, r.App, r.Redact = c.match.ID, c.app.Name, c.app.Redact
	r.Subject = cmp.Or(c.match.Subject(), r.Subject)
	if c.match.Rule != nil {
		r.Rule = c.match.Rule.Name
	}
	if len(c.app.LogParams) > 0 {
		r.Params = request.LoggedParams(c.request, c.app.LogParams)
	}
	r.Code, r.Status = outcome.Code, http.StatusOK
	switch {
	case errors.Is(err, errNotAsked):
		r.Status = 0
	case err != nil:
		r.Status, r.Error = refusal.Status(outcome), err.Error()
	}
}

// recordPanic notes a panic, and relies on nothing that the check had worked out.
func (c *check) recordPanic(cause any) {
	r := &c.record
	r.RequestID = cmp.Or(r.RequestID, request.ID(c.request))
	r.Code, r.Status, r.Enforced, r.Error = pep.Misconfigured, pep.Misconfigured.Status(), true, fmt.Sprint("panic: ", cause)
	r.Subject, r.Questions, r.Answers = "", nil, nil // the redaction may not be known
}
