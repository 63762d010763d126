package model_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/pep"
)

var seeds = flag.Uint64("seeds", 10, "how many histories to play")

type logLine struct {
	RequestID   string `json:"request_id"`
	Cache       string `json:"cache"`
	Evaluations []struct {
		Response *struct {
			Context struct {
				Serial int `json:"serial"`
			} `json:"context"`
		} `json:"response"`
	} `json:"evaluations"`
}

func TestEveryOutcomeIsJustified(t *testing.T) {
	seen := map[string]int{}
	for seed := range *seeds {
		synctest.Test(t, func(t *testing.T) {
			w, logFile := play(t, seed, 800)
			text, err := os.ReadFile(logFile)
			if lines := bytes.Count(text, []byte("\n")); err != nil || lines != len(w.requests) {
				t.Fatalf("seed %d: %d lines for %d requests (%v)", seed, lines, len(w.requests), err)
			}
			for text := range bytes.Lines(text) {
				var line logLine
				if err := json.Unmarshal(text, &line); err != nil {
					t.Fatal(err)
				}
				r := w.requests[line.RequestID]
				if err := w.judge(r, line); err != nil {
					t.Fatalf("seed %d: %v\n%+v\n%s", seed, err, *r, text)
				}
				seen[string(r.verdict.Code)+" "+line.Cache]++
			}
		})
	}
	t.Log(seen)
	for _, outcome := range []string{
		"permitted hit", "permitted miss", "permitted stale", "permitted none",
		"denied hit", "denied miss", "denied stale", "pdp_rejected miss", "pdp_unavailable miss",
	} {
		if seen[outcome] == 0 {
			t.Errorf("no history came to %q, so the test shows nothing about it", outcome)
		}
	}
}

// judge requires that each answer used was fit for use, that each one missing
// has a fault to blame, and that the verdict follows from them.
func (w *world) judge(r *request, line logLine) error {
	if len(line.Evaluations) != len(r.facts) {
		return errors.New("not every question was asked")
	}
	var allowed []pep.Code
	for i, f := range r.facts {
		response := line.Evaluations[i].Response
		if response == nil {
			excuses := w.excuses(r, f)
			if excuses == nil {
				return fmt.Errorf("%v got no answer from a healthy PDP", f)
			}
			allowed = append(allowed, excuses...)
			continue
		}
		a := w.answers[response.Context.Serial]
		if err := w.fit(a, r, f, line.Cache == "stale"); err != nil {
			return fmt.Errorf("%w: %+v", err, *a)
		}
		if !a.Decision {
			allowed = append(allowed, pep.Denied)
		}
	}
	if allowed == nil {
		allowed = []pep.Code{pep.Permitted}
	}
	if !slices.Contains(allowed, r.verdict.Code) || r.verdict.Pass != (r.verdict.Code == pep.Permitted) {
		return fmt.Errorf("the verdict should be among %v", allowed)
	}
	return nil
}

// excuses lists the refusals that the PDP's behaviour about f would explain.
func (w *world) excuses(r *request, f fact) (codes []pep.Code) {
	if r.timedOut || w.faulted(r, f, outage) {
		codes = append(codes, pep.PDPUnavailable)
	}
	if w.faulted(r, f, rejection) {
		codes = append(codes, pep.PDPRejected)
	}
	return codes
}

// fit says why r should not have used a for its question about f.
func (w *world) fit(a *answer, r *request, f fact, saidStale bool) error {
	life := r.policy.DenyTTL
	if a.Decision {
		life = r.policy.TTL
	}
	if saidStale && slices.Contains(w.excuses(r, f), pep.PDPUnavailable) {
		life += r.policy.Stale
	}
	switch {
	case a.fact != f:
		return errors.New("the answer is to another question")
	case a.requestID == r.id:
		return nil
	case !w.cached(r.id) || !w.cached(a.requestID):
		return errors.New("a rule without a cache shared an answer")
	case r.start.time.Sub(a.asked.time) >= life:
		return errors.New("the answer is older than its life")
	case a.NoStore || !a.Expires.IsZero() && !r.start.time.Before(a.Expires):
		return errors.New("the PDP forbade the answer's use")
	case slices.ContainsFunc(w.purges, func(p purge) bool { return p.covers(f) && a.asked.before(p.at) && p.at.before(r.start) }):
		return errors.New("the answer is older than a purge")
	case slices.ContainsFunc(w.answers, func(newer *answer) bool {
		return newer.fact == f && !outage(newer.Err) && a.asked.before(newer.asked) && newer.landed.before(r.start) && w.cached(newer.requestID)
	}):
		return errors.New("a newer answer had come")
	default:
		return nil
	}
}

func (w *world) cached(requestID string) bool { return w.requests[requestID].policy != cache.Policy{} }
