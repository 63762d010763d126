package replay

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// maxDifferences of each kind are listed, and maxNotes versions and things that were not compared.
	maxDifferences, maxNotes = 2000, 100
	// maxText is the most characters kept of an example or a name.
	maxText = 300
)

// Trial runs logged requests through other rules. Get one from [NewTrial].
type Trial struct {
	rules, old *apps.Store
	// oldIsStated lets the old rules stand for those of lines that name no version.
	oldIsStated bool
	listed      map[differenceKey]*Difference
	perKind     map[Kind]int
	judge       judge
	result      TrialResult
}

type differenceKey struct {
	kind                Kind
	certain             bool
	app, was, now, what string
}

// NewTrial returns a trial of the rules. old may be nil. It is used for the lines that
// name its version, and if stated is set, also for those that name none.
func NewTrial(rules, old *apps.Store, stated bool) *Trial {
	return &Trial{
		rules: rules, old: old, oldIsStated: stated, listed: map[differenceKey]*Difference{}, perKind: map[Kind]int{},
		result: TrialResult{Versions: map[string]int64{}, NotCompared: map[string]int64{}},
	}
}

// Add takes one line of a decision log.
func (t *Trial) Add(e *logread.Entry) error {
	t.result.Requests++
	note(t.result.Versions, e.RulesVersion)
	app, refusal := appOf(t.rules, e)
	switch {
	case refusal != nil:
		t.count(misdirected(e, refusal))
	case e.RulesVersion != "" && e.RulesVersion == app.Version:
		t.result.Unchanged++
	case !isWhole(e.Path) || !isWhole(e.Host) || !isWhole(e.Method):
		t.result.Skipped++
	case e.Rule == "" && e.Code == pep.Public && app.CORS != nil:
		t.result.Unchanged++
		note(t.result.NotCompared, "the origins of CORS preflights")
	case (app.Identity.Answers(e.Path) || app.Identity.TakesLogout(e.Method, e.Path)) && e.Rule == "" && e.Code != pep.NoRule:
		t.result.Unchanged++
	default:
		t.count(t.judge.verdict(e, app, t.oldApp(e)))
	}
	return nil
}

// appOf chooses the app as the server would: by the name that the proxy gave, or else by the host.
func appOf(rules *apps.Store, e *logread.Entry) (*apps.App, *pep.Refusal) {
	if e.NamedApp == "" {
		return rules.For(e.Host), nil
	}
	app, err := rules.Choose(&pep.Request{Host: e.Host, Extensions: map[string]string{request.AppExtension: e.NamedApp}})
	refusal, _ := errors.AsType[*pep.Refusal](err)
	return app, refusal
}

// count adds a request's verdict to the result.
func (t *Trial) count(v verdict) {
	for _, text := range v.unseen {
		note(t.result.NotCompared, text)
	}
	if v.withOld {
		t.result.WithOld++
	}
	switch {
	case v.gravest == nil:
		t.result.Unchanged++
		return
	case v.gravest.Certain:
		t.result.Changed++
	default:
		t.result.Unknown++
	}
	t.list(v.gravest)
}

// oldApp returns the rules that judged the request, or nil if they are not at hand.
func (t *Trial) oldApp(e *logread.Entry) *apps.App {
	if t.old == nil {
		return nil
	}
	app, refusal := appOf(t.old, e)
	if refusal != nil || app.Version == "" || app.Version != e.RulesVersion && (e.RulesVersion != "" || !t.oldIsStated) {
		return nil
	}
	return app
}

func (t *Trial) list(d *Difference) {
	key := differenceKey{d.Kind, d.Certain, keep(d.App), keep(d.Was.String()), d.Now.String(), keep(d.what)}
	if t.listed[key] == nil && t.perKind[d.Kind] < maxDifferences {
		d.App, d.Was.Rule, d.Was.Code, d.what = key.app, keep(d.Was.Rule), pep.Code(keep(string(d.Was.Code))), key.what
		d.Example, d.RequestID, d.Detail, d.If = keep(d.Example), keep(d.RequestID), keep(d.Detail), keep(d.If)
		t.listed[key] = d
		t.perKind[d.Kind]++
	}
	if listed := t.listed[key]; listed != nil {
		listed.Count++
	}
}

// keep returns a short copy that does not hold on to the log's line.
func keep(text string) string { return strings.Clone(terminal.Clip(text, maxText)) }

func note(counts map[string]int64, text string) {
	if text = keep(text); counts[text] > 0 || len(counts) < maxNotes {
		counts[text]++
	}
}

// Finish ends the trial.
func (t *Trial) Finish() *TrialResult {
	t.result.Differences = slices.SortedFunc(maps.Values(t.listed), func(a, b *Difference) int {
		return cmp.Or(a.rank()-b.rank(), cmp.Compare(b.Count, a.Count), strings.Compare(a.Example, b.Example), strings.Compare(a.Was.Rule, b.Was.Rule))
	})
	return &t.result
}
