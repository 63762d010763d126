package exchange

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
)

// freshness reads the caching headers of RFC 9111. Where they conflict or cannot
// be read, the shortest life wins. Time counts from when the request was sent.
func freshness(header http.Header, sent time.Time) authzen.Freshness {
	var life time.Duration
	limited := false
	for _, line := range header["Cache-Control"] {
		for directive := range strings.SplitSeq(line, ",") {
			name, value, _ := strings.Cut(directive, "=")
			switch strings.ToLower(strings.TrimSpace(name)) {
			case "no-store", "no-cache":
				return authzen.Freshness{NoStore: true}
			case "max-age", "s-maxage":
				if stated, _ := seconds(value); !limited || stated < life {
					life, limited = stated, true
				}
			}
		}
	}
	if stated := header["Expires"]; !limited && len(stated) > 0 {
		expires, _ := http.ParseTime(stated[0]) // a bad date is one in the past
		date, err := http.ParseTime(header.Get("Date"))
		if err != nil {
			date = sent
		}
		life, limited = max(expires.Sub(date), 0), true
	}
	if !limited {
		return authzen.Freshness{}
	}
	first, _, _ := strings.Cut(header.Get("Age"), ",")
	age, _ := seconds(first)
	return authzen.Freshness{NoStore: life <= age, Expires: sent.Add(life - age)}
}

// seconds reads delta-seconds, of which RFC 9111 caps the largest.
func seconds(text string) (_ time.Duration, ok bool) {
	text = strings.Trim(text, " \t\"")
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseUint(text, 10, 31) // on overflow it is the largest value
	return time.Duration(n) * time.Second, true
}

// Pause returns the delay that the Retry-After header asks for, or zero.
func (f *Fault) Pause() time.Duration {
	if pause, ok := seconds(f.RetryAfter); ok {
		return pause
	}
	until, err := http.ParseTime(f.RetryAfter)
	if err != nil {
		return 0
	}
	return max(time.Until(until), 0)
}

// Shorter returns the freshness that honours both a and b.
func Shorter(a, b authzen.Freshness) authzen.Freshness {
	a.NoStore = a.NoStore || b.NoStore
	if a.Expires.IsZero() || !b.Expires.IsZero() && b.Expires.Before(a.Expires) {
		a.Expires = b.Expires
	}
	return a
}
