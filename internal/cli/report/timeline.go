package report

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

// maxBuckets bounds a timeline while it is filled, and maxBars once it is drawn.
const maxBuckets, maxBars = 1000, 72

// Lengths of time, in seconds.
const minute, hour, day = 60, 3600, 86400

// timeline counts requests in buckets that widen as the log goes on.
type timeline struct {
	// step is a bucket's width in seconds, and a bucket's key is its start.
	step    int64
	buckets map[int64]*Counts
}

func (t *timeline) add(at time.Time, result Counts) {
	if t.buckets == nil {
		t.step, t.buckets = 1, map[int64]*Counts{}
	}
	t.bucket(at.Unix()).add(result)
	for len(t.buckets) > maxBuckets {
		t.widen()
	}
}

func (t *timeline) bucket(second int64) *Counts {
	start := second - (second%t.step+t.step)%t.step
	if t.buckets[start] == nil {
		t.buckets[start] = &Counts{}
	}
	return t.buckets[start]
}

// widen goes to the next round width. Each divides the next, so no count is split.
func (t *timeline) widen() {
	steps := []int64{1, 5, 10, 30, minute, 5 * minute, 10 * minute, 30 * minute, hour, 3 * hour, 6 * hour, 12 * hour, day}
	if i := slices.Index(steps, t.step); i >= 0 && t.step < day {
		t.step = steps[i+1]
	} else {
		t.step *= 2
	}
	old := t.buckets
	t.buckets = map[int64]*Counts{}
	for start, counts := range old {
		t.bucket(start).add(*counts)
	}
}

// period is one bar of the chart.
type period struct {
	start time.Time
	Counts
}

// periods returns every period from the first request to the last, empty ones
// too. It first widens the buckets until they fit in maxBars.
func (t *timeline) periods() (periods []period) {
	if len(t.buckets) == 0 {
		return nil
	}
	starts := slices.Sorted(maps.Keys(t.buckets))
	first, last := starts[0], starts[len(starts)-1]
	if (last-first)/t.step >= maxBars {
		t.widen()
		return t.periods()
	}
	for start := first; start <= last; start += t.step {
		periods = append(periods, period{time.Unix(start, 0).UTC(), *t.bucket(start)})
	}
	return periods
}

func (t *timeline) after(start time.Time, steps int) time.Time {
	return time.Unix(start.Unix()+int64(steps)*t.step, 0).UTC()
}

// stepName names the width of a bucket, such as "hour" or "5 minutes".
func (t *timeline) stepName() string {
	size, name := int64(1), "second"
	for i, larger := range []int64{minute, hour, day} {
		if t.step >= larger {
			size, name = larger, []string{"minute", "hour", "day"}[i]
		}
	}
	return strings.TrimPrefix(terminal.Count(t.step/size, name), "1 ")
}

// layout is the shortest way of writing times that tells the periods apart.
func (t *timeline) layout(periods []period) string {
	switch {
	case t.step >= day:
		return "2 Jan 2006"
	case t.step < minute:
		return time.TimeOnly
	case periods[0].start.YearDay() == periods[len(periods)-1].start.YearDay():
		return "15:04"
	default:
		return "2 Jan 15:04"
	}
}
