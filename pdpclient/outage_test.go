package pdpclient_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/lib/outage"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

func sends(code int, contentType, body string) handler {
	return func(w http.ResponseWriter, _ *http.Request, _ string) {
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(code)
		say(w, "%s", body)
	}
}

// staleAfter caches permits for the documents, changes the PDP, and spells what the
// cache then answers. A stale permit is a P.
func staleAfter(t *testing.T, options pdpclient.Options, deadline time.Duration, then handler, ids ...string) string {
	t.Helper()
	behaviour := startingAs(decides)
	decisions := cache.New(connect(t, options, serve(t, behaviour.handle).URL), nil, 10)
	defer decisions.Close()
	ask := func(ctx context.Context) (letters string) {
		for _, result := range decisions.Evaluate(ctx, traced, cache.Policy{TTL: time.Nanosecond, Stale: time.Hour}, about(ids...)) {
			letters += outcomes(result.Answer)
		}
		return letters
	}
	eventually(t, "the permits are cached", func() bool { return ask(t.Context()) == strings.Repeat("P", len(ids)) })
	behaviour.to(then)
	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	defer cancel()
	return ask(ctx)
}

func TestADenialThatCanBeReadIsNoOutage(t *testing.T) {
	t.Parallel()
	const asJSON, failed = "application/json", `{"decision":false,"context":{"error":{"status":500}}}`
	batch := func(items ...string) handler { return replies(`{"evaluations":[` + strings.Join(items, ",") + `]}`) }
	for name, c := range map[string]struct {
		reply handler
		want  string
	}{
		"a list as context":        {replies(`{"decision":false,"context":[]}`), "D"},
		"an error without status":  {replies(`{"decision":false,"context":{"error":{"code":7}}}`), "D"},
		"a repeated name":          {replies(`{"decision":false,"decision":true}`), "U"},
		"bad syntax":               {replies(`{"score":NaN,"decision":false}`), "U"},
		"a byte order mark":        {replies("\uFEFF" + deny), "U"},
		"as text":                  {replies(`{"decision":"false"}`), "U"},
		"wrapped":                  {replies(`{"result":` + deny + `}`), "U"},
		"too large":                {replies(deny + strings.Repeat(" ", 4<<20)), "U"},
		"another type":             {sends(200, "text/plain", deny), "U"},
		"status 403":               {sends(403, asJSON, deny), "U"},
		"status 503":               {sends(503, asJSON, deny), "U"},
		"a word as an error":       {batch(permit, `{"decision":false,"context":{"error":"no"}}`), "PD"},
		"beside a malformed item":  {batch(deny, `{"decision":1}`), "DU"},
		"beside a number":          {batch("7", deny), "UD"},
		"too few":                  {batch(deny), "UU"},
		"too many":                 {batch(permit, permit, deny), "UU"},
		"one for a batch":          {replies(deny), "UU"},
		"the standard's error":     {replies(failed), "P"},
		"the same with status 500": {sends(500, asJSON, failed), "P"},
		"no denial at all":         {replies("{"), "P"},
	} {
		equal(t, name, staleAfter(t, pdpclient.Options{}, longTimeout, c.reply, []string{"yes1", "yes2"}[:len(c.want)]...), c.want)
	}
}

// onlyFor fails the questions that have this text, and decides the others.
func onlyFor(text string, fail handler) handler {
	return func(w http.ResponseWriter, r *http.Request, body string) {
		if strings.Contains(body, text) {
			fail(w, r, body)
		} else {
			decides(w, r, body)
		}
	}
}

var provokable = map[string]handler{
	"a timeout":  hang,
	"status 500": status(500),
	"status 403": status(403),
	"an error":   replies(`{"decision":false,"context":{"error":{"status":500}}}`),
	"a reset":    func(http.ResponseWriter, *http.Request, string) { panic(http.ErrAbortHandler) },
	"a pause": func(w http.ResponseWriter, _ *http.Request, _ string) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusTooManyRequests)
	},
}

func TestStaleNeedsAFailureForEverybody(t *testing.T) {
	t.Parallel()
	for name, fail := range provokable {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options := pdpclient.Options{Timeout: time.Second}
			equal(t, "for one question", staleAfter(t, options, longTimeout, onlyFor("yes", fail), "yes"), "U")
			equal(t, "for all", staleAfter(t, options, longTimeout, fail, "yes"), "P")
		})
	}
	t.Run("until the deadline", func(t *testing.T) {
		t.Parallel()
		equal(t, "for one question", staleAfter(t, pdpclient.Options{}, 2*time.Second, onlyFor("yes", hang), "yes"), "U")
		equal(t, "for all", staleAfter(t, pdpclient.Options{}, 2*time.Second, hang, "yes"), "P")
	})
}

func TestOneCallersFailuresHoldBackNobody(t *testing.T) {
	t.Parallel()
	for name, fail := range provokable {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			client := connect(t, pdpclient.Options{Timeout: time.Second}, serve(t, onlyFor("costly", fail)).URL)
			var flood sync.WaitGroup
			for range 30 {
				flood.Go(func() {
					judge := outage.Judge{Prober: client}
					equal(t, "an outage", judge.IsOutage(t.Context(), askOne(t, client, "costly").Err), false)
				})
			}
			flood.Wait()
			equal(t, "down", client.Replicas()[0].State == "down", false)
			equal(t, "another question", outcomes(askOne(t, client, "yes")), "P")
		})
	}
}

// The caller's question was answered before, so it is one of the probes.
func TestAPauseForOneCallerHoldsBackNobody(t *testing.T) {
	t.Parallel()
	behaviour := startingAs(decides)
	client := connect(t, pdpclient.Options{}, serve(t, behaviour.handle).URL)
	equal(t, "before", outcomes(askOne(t, client, "yes1")), "P")
	behaviour.to(onlyFor("yes1", provokable["a pause"]))
	for range 20 {
		equal(t, "the slowed caller", outcomes(askOne(t, client, "yes1")), "U")
		equal(t, "down", client.Replicas()[0].State == "down", false)
	}
}

func TestAPDPThatAnswersOnlyMadeUpQuestionsIsUnavailable(t *testing.T) {
	t.Parallel()
	behaviour := startingAs(decides)
	client := connect(t, pdpclient.Options{}, serve(t, behaviour.handle).URL)
	askOne(t, client, "yes")
	client.Evaluate(t.Context(), traced, []authzen.Question{question(t, evaluationExample)})
	behaviour.to(onlyFor("alice", status(500)))
	equal(t, "unavailable", client.Unavailable(t.Context()), true)
}

func TestOneCallerDoesNotChooseAllTheProbes(t *testing.T) {
	t.Parallel()
	behaviour := startingAs(decides)
	client := connect(t, pdpclient.Options{}, serve(t, behaviour.handle).URL)
	equal(t, "before", outcomes(askOne(t, client, "yes1"), askOne(t, client, "yes2")), "PP")
	behaviour.to(onlyFor("alice", status(500)))
	equal(t, "unavailable", client.Unavailable(t.Context()), false)
}

// A question that crashes the PDP gets a 500 first, and a 503 on each retry.
func TestAnOutageIsCertainOnlyIfEveryTryShowsIt(t *testing.T) {
	t.Parallel()
	for first, want := range map[int]bool{500: false, 503: true} {
		behaviour := &switched{}
		behaviour.to(func(w http.ResponseWriter, _ *http.Request, _ string) {
			behaviour.to(status(503))
			w.WriteHeader(first)
		})
		err := askOne(t, connect(t, pdpclient.Options{}, serve(t, behaviour.handle).URL), "yes").Err
		equal(t, "certain after "+http.StatusText(first), errors.Is(err, outage.ErrCertain), want)
	}
}

func TestTheBreakerClosesForAPDPThatFailsOnProbes(t *testing.T) {
	t.Parallel()
	behaviour := startingAs(status(500))
	client := connect(t, pdpclient.Options{}, serve(t, behaviour.handle).URL)
	equal(t, "unavailable", client.Unavailable(t.Context()), true)
	behaviour.to(onlyFor("probe", status(500)))
	eventually(t, "the replica is back", func() bool { return askOne(t, client, "yes").Decision })
}

func TestRefusalsEndWithTheOutage(t *testing.T) {
	t.Parallel()
	behaviour := startingAs(decides)
	client := connect(t, pdpclient.Options{}, serve(t, behaviour.handle).URL)
	refused := 0
	for range 20 {
		behaviour.to(status(503))
		equal(t, "unavailable", client.Unavailable(t.Context()), true)
		behaviour.to(decides)
		time.Sleep(10 * time.Millisecond)
		if !askOne(t, client, "yes").Decision {
			refused++
		}
		eventually(t, "the replica is back", func() bool { return askOne(t, client, "yes").Decision })
	}
	if refused > 10 { // On a busy machine, a trial may take longer than a question waits for it.
		t.Errorf("after 20 outages, the first question was refused %d times", refused)
	}
}

// stuckWriter is a full pipe.
type stuckWriter struct {
	writes  atomic.Int64
	release chan struct{}
}

func (w *stuckWriter) Write(p []byte) (int, error) {
	w.writes.Add(1)
	<-w.release
	return len(p), nil
}

func TestABlockedLogBlocksNoCall(t *testing.T) {
	t.Parallel()
	log, behaviour := &stuckWriter{release: make(chan struct{})}, startingAs(status(500))
	defer close(log.release)
	client := connect(t, pdpclient.Options{Logger: slog.New(slog.NewTextHandler(log, nil))}, serve(t, behaviour.handle).URL)
	eventually(t, "the outage is logged", func() bool { return askOne(t, client, "yes").Err != nil && log.writes.Load() > 0 })
	behaviour.to(decides)
	eventually(t, "the replica is back", func() bool { return askOne(t, client, "yes").Decision })
}
