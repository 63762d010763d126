package cache_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
)

var (
	errDown = errors.New("connection refused")

	permit   = authzen.Answer{Decision: true}
	denial   = authzen.Answer{}
	down     = authzen.Answer{Err: errDown}
	rejected = authzen.Answer{Err: fmt.Errorf("status 400: %w", authzen.ErrRejected)}
	oneTime  = authzen.Answer{Decision: true, Freshness: authzen.Freshness{NoStore: true}}

	usual     = cache.Policy{TTL: 30 * time.Second, DenyTTL: 5 * time.Second}
	resilient = cache.Policy{TTL: 30 * time.Second, DenyTTL: 5 * time.Second, Stale: time.Minute}

	q = question("alice", "1")
)

func question(user, document string) authzen.Question {
	return authzen.Question(fmt.Sprintf(
		`{"subject":{"type":"user","id":%q},"action":{"name":"read"},"resource":{"type":"document","id":%q},"context":{}}`, user, document))
}

// pdp decides when it is asked, and replies after its delay.
type pdp struct {
	mu     sync.Mutex
	decide func([]authzen.Question) []authzen.Answer
	pages  []authzen.Page
	broken error // ends a search after its pages
	delay  time.Duration
	calls  [][]authzen.Question
}

func (p *pdp) says(answer authzen.Answer, delay time.Duration) {
	p.does(delay, func(questions []authzen.Question) []authzen.Answer {
		return slices.Repeat([]authzen.Answer{answer}, len(questions))
	})
}

func (p *pdp) does(delay time.Duration, decide func([]authzen.Question) []authzen.Answer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.decide, p.delay = decide, delay
}

func (p *pdp) finds(broken error, pages ...authzen.Page) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pages, p.broken = pages, broken
}

func (p *pdp) asked() [][]authzen.Question {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.calls)
}

func (p *pdp) Evaluate(ctx context.Context, _ authzen.Call, questions []authzen.Question) []authzen.Answer {
	p.mu.Lock()
	p.calls = append(p.calls, questions)
	decide, delay := p.decide, p.delay
	p.mu.Unlock()
	answers := decide(questions)
	select {
	case <-time.After(delay):
		return answers
	case <-ctx.Done():
		return slices.Repeat([]authzen.Answer{{Err: ctx.Err()}}, len(questions))
	}
}

func (p *pdp) Search(_ context.Context, _ authzen.Call, query authzen.Query) iter.Seq2[authzen.Page, error] {
	p.mu.Lock()
	p.calls = append(p.calls, []authzen.Question{query.Question})
	pages, broken, delay := p.pages, p.broken, p.delay
	p.mu.Unlock()
	return func(yield func(authzen.Page, error) bool) {
		time.Sleep(delay)
		for _, page := range pages {
			if !yield(page, nil) {
				return
			}
		}
		if broken != nil {
			yield(authzen.Page{}, broken)
		}
	}
}

// world is a cache and its PDP, which at first permits everything at once.
type world struct {
	*testing.T
	*cache.Cache
	pdp *pdp
}

// inWorld runs a test on a fake clock.
func inWorld(t *testing.T, size int, test func(world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := &pdp{}
		p.says(permit, 0)
		c := cache.New(p, p, size)
		defer c.Close()
		test(world{t, c, p})
	})
}

func (w world) ask(policy cache.Policy, question authzen.Question) cache.Result {
	return w.Evaluate(w.Context(), authzen.Call{}, policy, []authzen.Question{question})[0]
}

// start asks in the background, and returns once the caller waits or is done.
func (w world) start(ctx context.Context, policy cache.Policy, questions ...authzen.Question) <-chan cache.Result {
	results := make(chan cache.Result, len(questions))
	go func() {
		for _, result := range w.Evaluate(ctx, authzen.Call{}, policy, questions) {
			results <- result
		}
	}()
	synctest.Wait()
	return results
}

func (w world) expect(got cache.Result, want authzen.Answer, status cache.Status) {
	w.Helper()
	if got.Decision != want.Decision || got.Context != want.Context || !errors.Is(got.Err, want.Err) || got.Status != status {
		w.Fatalf("got %+v, want %+v as a %s", got, want, status)
	}
}

func (w world) expectCalls(want int) {
	w.Helper()
	synctest.Wait()
	if got := len(w.pdp.asked()); got != want {
		w.Fatalf("the PDP was called %d times, want %d", got, want)
	}
}

func (w world) expectEntries(want int) {
	w.Helper()
	synctest.Wait()
	if got := w.Stats().Entries; got != want {
		w.Fatalf("the cache holds %d entries, want %d", got, want)
	}
}

func expiring(after time.Duration) authzen.Answer {
	return authzen.Answer{Decision: true, Freshness: authzen.Freshness{Expires: time.Now().Add(after)}}
}
