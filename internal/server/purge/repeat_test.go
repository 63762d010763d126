package purge

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"
)

func TestAPurgeGoesOnUntilItsTimeIsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t)
		p, err := New(c, nil, nil, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer p.Close()
		expectAfter := func(wait time.Duration, want int) {
			t.Helper()
			fill(t, c)
			time.Sleep(wait)
			if got := c.Stats().Entries; got != want {
				t.Errorf("the cache has %d entries, want %d", got, want)
			}
		}
		_, _, _ = p.Purge(t.Context(), user("alice"), 2100*time.Millisecond) // Without Valkey it cannot fail.
		expectAfter(2099*time.Millisecond, 1)
		expectAfter(time.Second, 1) // An entry of the last moment goes too.
		expectAfter(time.Second, 2)

		// Too many become one purge of everything, which lasts as long as the longest.
		p.repeat(user("alice"), time.Hour, false)
		for i := range maxRepeated {
			p.repeat(user(strconv.Itoa(i)), time.Second, false)
		}
		time.Sleep(MaxDuration - time.Second)
		expectAfter(2*time.Second, 0)
		expectAfter(time.Second, 2)
	})
}
