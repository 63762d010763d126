package report

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"io"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

// PageStart is how every page begins.
const PageStart = "<!doctype html>"

const (
	// maxRows is the length of the longest list on a page.
	maxRows = 1000
	// maxNamed is how many subjects a rule's row names, and how many rules a subject's.
	maxNamed = 8
)

var (
	//go:embed page.html
	pageTemplate string
	//go:embed page.css
	pageStyle string
	//go:embed page.js
	pageScript string
)

// page is what the template reads.
type page struct {
	*Report
	Apps, Period, Headline, Met, Note string
	RulesGiven                        bool
	States                            []stateCount
	Timeline                          *chart
	Reasons                           []reasonBar
	Lockouts                          []*Subject

	Style                 template.CSS
	Script                template.JS
	StyleHash, ScriptHash string
}

type stateCount struct {
	State   State
	Rules   int64
	Meaning string
}

// WriteHTML writes one page that needs no other file and fetches nothing. Its
// content security policy lets only its own style and script run.
func (r *Report) WriteHTML(w io.Writer) error {
	t, err := template.New("page").Funcs(template.FuncMap{
		"text":      terminal.Safe,
		"number":    terminal.Number,
		"count":     terminal.Count[int64],
		"percent":   percent,
		"subject":   subjectName,
		"qualified": r.qualified,
		"meter":     meter,
		"sum":       func(a, b int64) int64 { return a + b },
		"rows":      func(length int) int { return min(length, maxRows) },
		"named":     func(length int) int { return min(length, maxNamed) },
		"beyond":    func(length, shown int) int64 { return int64(length - shown) },
	}).Parse(pageTemplate)
	if err != nil {
		return err
	}
	return t.Execute(w, r.page())
}

func (r *Report) page() *page {
	apps, more := first(r.apps(), maxNamed)
	if more > 0 {
		apps = append(slices.Clip(apps), "…")
	}
	p := &page{
		Report: r, Apps: strings.Join(apps, ", "), Period: r.period(), Headline: r.headline(), Met: r.metNote(),
		RulesGiven: r.Unused != nil, Timeline: r.timeline.chart(), Reasons: r.reasons(),
		Style: template.CSS(pageStyle), Script: template.JS(pageScript), //nolint:gosec // Both are our own files.
		StyleHash: digest(pageStyle), ScriptHash: digest(pageScript),
	}
	if r.Truncated {
		p.Note = truncatedNote
	}
	for _, state := range []State{Review, Ready, Wait, Enforced} {
		count := stateCount{State: state, Meaning: r.meaning(state)}
		for _, rule := range r.Rules {
			if rule.State == state {
				count.Rules++
			}
		}
		p.States = append(p.States, count)
	}
	p.Lockouts, _ = first(r.LockedOut, maxRows)
	return p
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.StdEncoding.EncodeToString(sum[:])
}
