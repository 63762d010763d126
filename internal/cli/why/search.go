package why

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/pep"
)

// These limits bound memory. A client chooses its request ids, and may use one for ever.
const maxStories, maxKinds = 20, 100

// Requests is the requests with one id, in the form that --json prints. There
// are several if a proxy tried again, or a client used the id twice.
type Requests struct {
	RequestID string   `json:"request_id"`
	Found     int64    `json:"found"`
	Stories   []*Story `json:"requests"`

	rules *apps.Store
}

// ByID returns a search for one id. The rules may be nil.
func ByID(id string, rules *apps.Store) *Requests { return &Requests{RequestID: id, rules: rules} }

// Add takes one line of a decision log.
func (r *Requests) Add(e *logread.Entry) error {
	if e.RequestID != r.RequestID {
		return nil
	}
	r.Found++
	if len(r.Stories) < maxStories {
		r.Stories = append(r.Stories, tell(e, r.rules))
	}
	return nil
}

// Finish ends the search, and fails if it found nothing.
func (r *Requests) Finish() error {
	if r.Found == 0 {
		return fmt.Errorf("no request has the id %q; give the logs of every replica, and the rotated ones too", r.RequestID)
	}
	return nil
}

// Caller is the refusals of one subject, in the form that --json prints.
type Caller struct {
	Subject  string `json:"subject"`
	Requests int64  `json:"requests"`
	// Refusals counts those of shadow mode too.
	Refusals int64 `json:"refusals"`
	// Kinds starts with the latest.
	Kinds []*Kind `json:"kinds"`

	rules  *apps.Store
	byKind map[kindKey]*Kind
}

// Kind is the refusals under one rule with one code and reason.
type Kind struct {
	Count  int64  `json:"count"`
	Latest *Story `json:"latest"`

	latest logread.Entry
}

type kindKey struct {
	app, rule, reason string
	code              pep.Code
	enforced          bool
}

// BySubject returns a search for one caller. The rules may be nil.
func BySubject(subject string, rules *apps.Store) *Caller {
	return &Caller{Subject: subject, rules: rules, byKind: map[kindKey]*Kind{}}
}

// Add takes one line of a decision log.
func (c *Caller) Add(e *logread.Entry) error {
	if e.Subject != c.Subject {
		return nil
	}
	c.Requests++
	if e.Code.Status() == http.StatusOK {
		return nil
	}
	c.Refusals++
	key := kindKey{e.App, e.Rule, e.Error, e.Code, e.Enforced}
	if c.byKind[key] == nil && len(c.byKind) >= maxKinds/2 {
		key.reason = "" // A reason may differ for each request, and must not crowd out other rules.
	}
	if c.byKind[key] == nil && len(c.byKind) < maxKinds {
		c.byKind[key] = &Kind{latest: *e}
	}
	if kind := c.byKind[key]; kind != nil {
		kind.Count++
		if !e.When().Before(kind.latest.When()) {
			kind.latest = *e
		}
	}
	return nil
}

// Finish ends the search, and fails if it found nothing.
func (c *Caller) Finish() error {
	if c.Requests == 0 {
		return fmt.Errorf("no request has the subject %q; one with a missing or bad credential has none, so look for it by its id", c.Subject)
	}
	for _, kind := range c.byKind {
		kind.Latest = tell(&kind.latest, c.rules)
		c.Kinds = append(c.Kinds, kind)
	}
	slices.SortFunc(c.Kinds, func(a, b *Kind) int {
		return cmp.Or(b.latest.When().Compare(a.latest.When()), strings.Compare(a.latest.Rule, b.latest.Rule),
			cmp.Compare(a.latest.Code, b.latest.Code), strings.Compare(a.latest.Error, b.latest.Error))
	})
	return nil
}
