package exchange

import (
	"net/http"
	"testing"
	"time"
)

var sent = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func TestFreshness(t *testing.T) {
	const unlimited, notKept = -1, 0
	for _, c := range []struct {
		header  http.Header
		seconds int
	}{
		{http.Header{}, unlimited},
		{http.Header{"Cache-Control": {"private"}, "Age": {"9"}}, unlimited},
		{http.Header{"Cache-Control": {"max-age=60"}}, 60},
		{http.Header{"Cache-Control": {`private, MAX-AGE="60"`}, "Age": {"45"}}, 15},
		{http.Header{"Cache-Control": {"max-age=60", "max-age=5"}}, 5},
		{http.Header{"Cache-Control": {"s-maxage=5, max-age=60"}}, 5},
		{http.Header{"Cache-Control": {"max-age=99999999999999999999999"}}, 1<<31 - 1},
		{http.Header{"Cache-Control": {"max-age=60"}, "Age": {"60"}}, notKept},
		{http.Header{"Cache-Control": {"max-age=60"}, "Age": {"99999999999999999999999"}}, notKept},
		{http.Header{"Cache-Control": {"max-age=60"}, "Age": {"-60"}}, 60},
		{http.Header{"Cache-Control": {"max-age=0"}}, notKept},
		{http.Header{"Cache-Control": {"max-age=-1"}}, notKept},
		{http.Header{"Cache-Control": {"max-age=soon"}}, notKept},
		{http.Header{"Cache-Control": {"max-age=60", "No-Store"}}, notKept},
		{http.Header{"Cache-Control": {"no-cache"}}, notKept},
		{http.Header{"Expires": {"Thu, 01 Jan 2026 00:00:30 GMT"}}, 30},
		{http.Header{"Expires": {"Thu, 01 Jan 2026 05:00:30 GMT"}, "Date": {"Thu, 01 Jan 2026 05:00:00 GMT"}}, 30},
		{http.Header{"Expires": {"0"}}, notKept},
		{http.Header{"Expires": {"0"}, "Cache-Control": {"max-age=60"}}, 60},
	} {
		got, seconds := freshness(c.header, sent), unlimited
		if got.NoStore {
			seconds = notKept
		} else if !got.Expires.IsZero() {
			seconds = int(got.Expires.Sub(sent) / time.Second)
		}
		if seconds != c.seconds {
			t.Errorf("%v: got %d, want %d", c.header, seconds, c.seconds)
		}
	}
}

func FuzzFreshness(f *testing.F) {
	f.Add("max-age=60, private", "5", "Thu, 01 Jan 2026 00:00:30 GMT")
	f.Add(`s-maxage="9999999999999"`, "-1", "0")
	f.Fuzz(func(t *testing.T, control, age, expires string) {
		got := freshness(http.Header{"Cache-Control": {control, "max-age=60"}, "Age": {age}, "Expires": {expires}}, sent)
		if !got.NoStore && (!got.Expires.After(sent) || got.Expires.After(sent.Add(time.Minute))) {
			t.Errorf("got %+v, want at most the stated minute", got)
		}
		if pause := (&Fault{RetryAfter: age}).Pause(); pause < 0 {
			t.Errorf("got a pause of %v", pause)
		}
	})
}
