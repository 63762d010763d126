package report

import (
	"cmp"
	"fmt"
	"math"
	"net/http"
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Charts are drawn 100 units long, and the page's style stretches them.
const (
	fullLength = 100.0
	// minLength is the least length of a part that counts any request.
	minLength = 1.2
	// minBars keeps the bars of a very short log from being too wide.
	minBars = 12
)

// piece is one part of a stacked bar.
type piece struct {
	Class         string
	Start, Length float64
}

// meter stacks the parts of counts, refusals first so that they line up.
func meter(wouldRefuse, refused, undecided, passed, scale int64) (pieces []piece) {
	start := 0.0
	classes := []string{"shadow", "refused", "undecided", "passed"}
	for i, count := range []int64{wouldRefuse, refused, undecided, passed} {
		if count > 0 {
			length := math.Round(10*max(minLength, fullLength*float64(count)/float64(scale))) / 10
			pieces = append(pieces, piece{classes[i], start, length})
			start = math.Round(10*(start+length)) / 10
		}
	}
	return pieces
}

// chart is the requests over time.
type chart struct {
	Step   string
	Width  int
	Labels []string // of the start, the middle and the end
	// Panels shows all requests, and then the refusals alone, which may be too few to see in the first.
	Panels []panel
}

type panel struct {
	Title string
	Top   int64
	Bars  []bar
}

type bar struct {
	Title  string
	Pieces []piece
}

// chart is nil if no line had a time.
func (t *timeline) chart() *chart {
	periods := t.periods()
	if periods == nil {
		return nil
	}
	c := &chart{Step: t.stepName(), Width: max(len(periods), minBars)}
	layout := t.layout(periods)
	for _, bars := range []int{0, c.Width / 2, c.Width} {
		c.Labels = append(c.Labels, t.after(periods[0].start, bars).Format(layout))
	}
	c.Panels = []panel{draw("All requests", periods, layout, func(c Counts) int64 { return c.Passed })}
	if refusals := draw("Refusals and outages alone", periods, layout, func(Counts) int64 { return 0 }); refusals.Top > 0 {
		c.Panels = append(c.Panels, refusals)
	}
	return c
}

// draw makes a panel. The passed function says how many passed requests a bar shows.
func draw(title string, periods []period, layout string, passed func(Counts) int64) panel {
	p := panel{Title: title}
	for _, c := range periods {
		p.Top = max(p.Top, roundUp(c.Requests-c.Passed+passed(c.Counts)))
	}
	for _, c := range periods {
		p.Bars = append(p.Bars, bar{
			Title: fmt.Sprintf("%s: %s passed, %s would be refused, %s refused, %s undecided", c.start.Format(layout),
				terminal.Number(c.Passed), terminal.Number(c.WouldRefuse), terminal.Number(c.Refused), terminal.Number(c.Undecided)),
			Pieces: meter(c.WouldRefuse, c.Refused, c.Undecided, passed(c.Counts), p.Top),
		})
	}
	return p
}

// roundUp returns a round number for the top of an axis.
func roundUp(n int64) int64 {
	unit := int64(1)
	for n > 100*unit {
		unit *= 10
	}
	if n > 20*unit {
		unit *= 5
	}
	return (n + unit - 1) / unit * unit
}

// reasonBar is one outcome that does not pass.
type reasonBar struct {
	Code     pep.Code
	Meaning  string
	Requests int64
	Pieces   []piece
}

func (r *Report) reasons() (bars []reasonBar) {
	for code, count := range r.Codes {
		if code.Status() != http.StatusOK {
			bars = append(bars, reasonBar{Code: code, Meaning: codeMeaning(code), Requests: count})
		}
	}
	slices.SortFunc(bars, func(a, b reasonBar) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Code, b.Code))
	})
	for i, b := range bars {
		bars[i].Pieces = meter(b.Requests, 0, 0, 0, bars[0].Requests)
		bars[i].Pieces[0].Class = "reason"
	}
	return bars
}

func codeMeaning(code pep.Code) string {
	return map[pep.Code]string{ // Codes that pass need no explanation.
		pep.Denied:                           "the policy said no",
		pep.Blocked:                          "the subject is blocked",
		pep.NoRule:                           "no rule matches",
		pep.RequirementFailed:                "a rule's condition failed",
		pep.ObligationFailed:                 "an obligation was not met",
		pep.InsufficientAuthorizationDetails: "the token grants less",
		pep.InsufficientScope:                "the token lacks a scope",
		pep.BadResponse:                      "the response could not be filtered",
		pep.PDPRejected:                      "the PDP rejected the question",
		pep.Unauthenticated:                  "no credential",
		pep.InvalidToken:                     "a bad or expired token",
		pep.StepUp:                           "needs a stronger login",
		pep.BadRequest:                       "malformed",
		pep.AmbiguousRequest:                 "can be read in two ways",
		pep.MappingError:                     "lacks a value that the rule reads",
		pep.TooLarge:                         "past a limit",
		pep.Misconfigured:                    "a fault in the set-up",
		pep.PDPUnavailable:                   "the PDP was down",
		pep.IdentityUnavailable:              "an issuer was down",
		pep.LookupUnavailable:                "a lookup failed",
		pep.Overloaded:                       "too many checks were waiting",
	}[code]
}
