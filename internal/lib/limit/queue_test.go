package limit_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
)

func TestTheWaitingCallersOfOneAppHoldUpNoOtherApp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := limit.NewQueue(4)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wait := func(app, subject string, n int) error {
			_, err := q.Wait(limit.WithPlace(ctx, &limit.Place{Limiter: limit.New(1), Owner: limit.Owner{App: app, Subject: subject}}), n)
			return err
		}
		if err := wait("shop", "eve", 2); err != nil {
			t.Fatal(err)
		}
		go func() { _ = wait("shop", "mallory", 1) }() // The app's share is full, so this one waits.
		synctest.Wait()
		start := time.Now()
		if err := wait("blog", "alice", 1); err != nil || time.Since(start) > 0 {
			t.Errorf("the other app got %v after %v", err, time.Since(start))
		}
	})
}
