package obligation

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
)

const (
	// MaxPerRequest is how many obligations are carried out for one request.
	MaxPerRequest = 1000
	// timeout is the time for all the obligations of one request.
	timeout = 5 * time.Second
	// maxParallel is how many of one type run at once for one request.
	maxParallel = 8
	// maxRuns is how many requests may have obligations running.
	maxRuns = 1000
)

var (
	errNoWebhook = errors.New("the rules file has no webhook for this type under obligations")
	errTooMany   = fmt.Errorf("the request has more than %d obligations", MaxPerRequest)
	errBusy      = fmt.Errorf("the obligations of %d requests are still running", maxRuns)
)

// Purge forgets the cached decisions on a subject.
type Purge func(ctx context.Context, subjectType, subjectID string) error

// Runner carries out obligations. It is safe for concurrent use.
type Runner struct {
	types    []string // all that are configured, sorted
	webhooks map[string]string
	purge    Purge
	client   *http.Client
	runs     *semaphore.Weighted
	timeout  time.Duration
}

// Compile reads the obligations key of a rules file. Purge may be nil.
func Compile(node config.Node, purge Purge) *Runner {
	r := &Runner{
		webhooks: map[string]string{}, purge: purge,
		client: newClient(), runs: semaphore.NewWeighted(maxRuns), timeout: timeout,
	}
	for key, value := range node.Entries() {
		kind, webhook := key.Required().Text(), value.Keys("webhook").Get("webhook")
		r.types = append(r.types, kind)
		if kind != StepUp {
			r.webhooks[kind] = readURL(webhook.Required())
		} else if webhook.Exists() {
			webhook.Errorf("step-up is met by the caller's token and takes no webhook: write step-up: {}")
		}
	}
	slices.Sort(r.types)
	return r
}

func readURL(node config.Node) string {
	text := node.Text()
	if u, err := url.Parse(text); text != "" && (err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https") {
		node.Errorf("webhook must be an http or https URL, such as https://hooks.example.com/notify")
	}
	return text
}

// Types returns the configured types, sorted. The caller must not change them.
func (r *Runner) Types() []string { return r.types }

// Check returns, for each obligation, why [Runner.Run] could not even try it,
// or nil. It carries out nothing.
func (r *Runner) Check(obligations []Obligation) []error {
	errs := make([]error, len(obligations))
	for i := range obligations {
		if o := &obligations[i]; i >= MaxPerRequest {
			errs[i] = errTooMany
		} else if r.webhooks[o.Type] == "" {
			errs[i] = o.failed(errNoWebhook)
		}
	}
	return errs
}

// Run carries out every obligation that it can, and returns for each why it is
// not met, or nil. It returns when ctx ends, but the work goes on until its own
// timeout, so that a caller cannot dodge a notification by hanging up.
func (r *Runner) Run(ctx context.Context, call authzen.Call, obligations []Obligation) []error {
	run := &run{Runner: r, call: call, obligations: obligations, errs: r.Check(obligations), left: make([]int, len(obligations))}
	queues := run.plan()
	if len(queues) == 0 {
		return run.errs
	}
	select {
	case <-ctx.Done():
		// A check that was shed starts nothing. One that only ran out of time, over
		// another of its questions, still owes what it was told to do.
		if errors.Is(ctx.Err(), context.Canceled) {
			return run.outcome(ctx.Err())
		}
	default:
	}
	if !r.runs.TryAcquire(1) {
		return run.outcome(errBusy)
	}
	// The check's context may be reused once it returns, so none of it is kept.
	done := make(chan struct{})
	go func() {
		run.drain(queues)
		r.runs.Release(1)
		close(done)
	}()
	select {
	case <-done:
		return run.errs
	case <-ctx.Done():
		return run.outcome(ctx.Err())
	}
}

// run is the work for one request.
type run struct {
	*Runner
	call        authzen.Call
	obligations []Obligation

	mu   sync.Mutex // guards what follows
	errs []error
	left []int // the steps of each obligation that have not ended
}

// queue names steps that wait for one another. Each webhook has its own, as do
// purges, so that one that hangs holds back no other.
type queue struct {
	kind  string
	purge bool
}

// plan lists the obligations in each queue. A subject is purged even if there
// is no webhook to end its sessions.
func (r *run) plan() map[queue][]int {
	queues := map[queue][]int{}
	add := func(q queue, i int) {
		queues[q] = append(queues[q], i)
		r.left[i]++
	}
	for i, o := range r.obligations[:min(len(r.obligations), MaxPerRequest)] {
		if r.errs[i] == nil {
			add(queue{kind: o.Type}, i)
		}
		if o.Type == SessionTermination && r.purge != nil {
			add(queue{purge: true}, i)
		}
	}
	return queues
}

func (r *run) drain(queues map[queue][]int) {
	ctx, cancel := context.WithTimeout(context.Background(), r.timeout)
	defer cancel()
	var all sync.WaitGroup
	for q, indexes := range queues {
		all.Go(func() {
			var steps errgroup.Group
			steps.SetLimit(maxParallel)
			for _, i := range indexes {
				steps.Go(func() error {
					r.record(i, r.step(ctx, q, &r.obligations[i]))
					return nil
				})
			}
			_ = steps.Wait() // Failures are in r.errs.
		})
	}
	all.Wait()
}

func (r *run) step(ctx context.Context, q queue, o *Obligation) error {
	if !q.purge {
		return r.post(ctx, r.call, o)
	}
	if err := r.purge(ctx, o.SubjectType, o.Subject); err != nil {
		return fmt.Errorf("purging its subject: %w", err)
	}
	return nil
}

func (r *run) record(i int, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.left[i]--; err != nil && r.errs[i] == nil {
		r.errs[i] = r.obligations[i].failed(err)
	}
}

// outcome returns the results so far, with cause for what has not ended.
func (r *run) outcome(cause error) []error {
	r.mu.Lock()
	defer r.mu.Unlock()
	errs := slices.Clone(r.errs)
	for i, left := range r.left {
		if left > 0 && errs[i] == nil {
			errs[i] = r.obligations[i].failed(cause)
		}
	}
	return errs
}
