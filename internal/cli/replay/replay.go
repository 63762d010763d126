// Package replay asks a PDP the questions of a decision log again, and finds the
// decisions that changed. A [Trial] instead runs its requests through other rules.
package replay

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
)

const (
	// maxRemembered is how many different questions are kept so as to ask each once.
	maxRemembered = 200_000
	// maxListedBytes bounds the text of the changes that are listed. More are only counted.
	maxListedBytes = 32 << 20
	// maxFailures is how many failures in a row end a replay.
	maxFailures = 20
)

// ErrDown says that the replay gave up on the PDP. Its result is of the log so far.
var ErrDown = errors.New("the PDP does not answer")

// Replay asks the questions that are added to it. Get one from [New]. Its
// methods are for one goroutine.
type Replay struct {
	pdps    func(name string) (authzen.Evaluator, error)
	slots   chan struct{}
	running sync.WaitGroup
	// seen holds the questions since the last flush, and listed holds every change so far.
	seen   map[key]*job
	listed map[key]*Change
	result Result

	mu          sync.Mutex // guards what follows
	failures    int        // in a row
	lastError   error
	listedBytes int
}

// key is a question to one PDP, with what was logged for it.
type key struct {
	pdp  string
	hash [sha256.Size]byte
	was  Verdict
}

// job is one question's outcome. The goroutine that asks sets all but count.
type job struct {
	count  int64
	now    Verdict // empty if there was no answer
	change *Change
}

// New returns a replay that has at most concurrency questions in progress at once.
// pdps finds a PDP by the name that logs give it, and returns nil if its questions are to be skipped.
func New(pdps func(name string) (authzen.Evaluator, error), concurrency int) *Replay {
	return &Replay{pdps: pdps, slots: make(chan struct{}, concurrency), seen: map[key]*job{}, listed: map[key]*Change{}}
}

// Add asks the questions of one line, and waits only for a free slot. An error
// ends the replay.
func (r *Replay) Add(ctx context.Context, e *logread.Entry) error {
	if e.Evaluations == "" || e.Evaluations == "[]" {
		return nil
	}
	value, err := canon.Decode([]byte(e.Evaluations))
	evaluations, isList := value.([]any)
	if err != nil || !isList {
		r.result.Malformed++
		return nil //nolint:nilerr // It is counted, as lines that cannot be read are.
	}
	pdp, err := r.pdps(e.PDP)
	if pdp == nil {
		r.result.OtherPDPs += int64(len(evaluations))
		return err
	}
	for _, evaluation := range evaluations {
		if question, was, ok := r.read(evaluation); ok {
			if err := r.ask(ctx, pdp, e, question, was); err != nil {
				return err
			}
		}
	}
	return nil
}

// read counts an evaluation as skipped unless it can be asked again and compared.
func (r *Replay) read(evaluation any) (_ authzen.Question, was Verdict, ok bool) {
	members, _ := evaluation.(map[string]any)
	response, _ := members["response"].(map[string]any)
	decision, decided := response["decision"].(bool)
	switch {
	case isRedacted(members["request"]):
		r.result.Redacted++
		return "", "", false
	case !decided:
		r.result.Undecided++
		return "", "", false
	}
	text, err := canon.Append(nil, members["request"])
	question, parseErr := authzen.ParseQuestion(text)
	asked, _ := members["request"].(map[string]any)
	if err != nil || parseErr != nil || asked["subject"] == nil || asked["action"] == nil || asked["resource"] == nil {
		r.result.Malformed++
		return "", "", false
	}
	return question, verdictOf(authzen.Answer{Decision: decision}), true
}

func isRedacted(value any) bool {
	switch value := value.(type) {
	case string:
		return value == decisionlog.Redacted
	case []any:
		return slices.ContainsFunc(value, isRedacted)
	case map[string]any:
		for _, member := range value {
			if isRedacted(member) {
				return true
			}
		}
	}
	return false
}

func (r *Replay) ask(ctx context.Context, pdp authzen.Evaluator, e *logread.Entry, question authzen.Question, was Verdict) error {
	k := key{strings.Clone(e.PDP), sha256.Sum256([]byte(question)), was}
	if j := r.seen[k]; j != nil {
		j.count++
		return nil
	}
	if len(r.seen) == maxRemembered {
		r.flush()
	}
	r.slots <- struct{}{}
	if r.down() {
		<-r.slots
		r.result.Stopped = true
		return ErrDown
	}
	j := &job{count: 1}
	r.seen[k] = j
	r.result.Asked++
	change := &Change{Was: was, App: strings.Clone(e.App), Rule: strings.Clone(e.Rule), Example: e.Method + " " + e.Path, Request: []byte(question)}
	r.running.Go(func() {
		defer func() { <-r.slots }()
		var answer authzen.Answer
		err := panics.Catch(nil, "asking the PDP", func() {
			answer = pdp.Evaluate(ctx, authzen.Call{}, []authzen.Question{question})[0]
		})
		if err != nil {
			answer.Err = err
		}
		r.record(j, change, answer)
	})
	return nil
}

func (r *Replay) record(j *job, change *Change, answer authzen.Answer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	j.now = verdictOf(answer)
	if j.now == "" {
		r.failures++
		r.lastError = answer.Err
		return
	}
	r.failures = 0
	if j.now != change.Was && r.listedBytes < maxListedBytes {
		const overhead = 300
		r.listedBytes += len(change.Request) + len(change.Example) + len(change.Rule) + overhead
		change.Now, j.change = j.now, change
	}
}

func (r *Replay) down() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failures >= maxFailures
}

// flush waits for the questions in progress, and moves all that were seen into the result.
func (r *Replay) flush() {
	r.running.Wait()
	for k, j := range r.seen {
		r.result.count(k.was, j.now, j.count)
		if r.listed[k] == nil && j.change != nil {
			r.listed[k] = j.change
		}
		if change := r.listed[k]; change != nil && change.Now == j.now {
			change.Count += j.count
		}
	}
	clear(r.seen)
}

// Finish waits for the last answers. Call it after an error too.
func (r *Replay) Finish() *Result {
	r.flush()
	for _, change := range r.listed {
		r.result.Changes = append(r.result.Changes, change)
	}
	slices.SortFunc(r.result.Changes, compareChanges)
	if r.lastError != nil {
		r.result.Error = r.lastError.Error()
	}
	return &r.result
}
