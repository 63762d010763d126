package store

import (
	"math"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
)

// Policy is one reader's lifetimes.
type Policy struct{ TTL, DenyTTL, Stale time.Duration }

func (p Policy) life(permit bool) time.Duration {
	if permit {
		return max(p.TTL, 0)
	}
	return max(p.DenyTTL, 0)
}

// reach is the age up to which the reader may have a use for an answer.
func (p Policy) reach(permit bool) time.Duration {
	return p.life(permit) + min(max(p.Stale, 0), forever-p.life(permit))
}

// Source says where a [Reply] came from.
type Source uint8

// The sources.
const (
	Asked Source = iota
	Fresh
	Stale
)

// Reply is an answer, or the outcome of a search, whose Decision says whether
// it found anything.
type Reply struct {
	authzen.Answer
	Results []string
	Source  Source
}

func failure(err error) Reply { return Reply{Answer: authzen.Answer{Err: err}} }

const (
	forever time.Duration = math.MaxInt64

	// entryBytes is what an entry takes in the list and the map, key included.
	entryBytes = 288
	// textBytes is the overhead of each string in a payload.
	textBytes = 32
)

// entry is a stored reply. Its ages count from when the PDP was asked, since
// the policy may have changed at any time after that.
type entry struct {
	asked   time.Duration // on the store's clock
	limit   time.Duration // the age at which the PDP forbids its use
	reach   time.Duration // the longest reach of its readers so far
	topic   Topic
	payload *payload // nil for a bare decision

	permit     bool
	used       bool // it has had a hit
	refreshing bool // a refresh was started; there is never a second
}

type payload struct {
	context string
	results []string
	bytes   int
}

// newPayload copies the reply's text, which may be a small part of a large
// response that it would otherwise keep alive.
func newPayload(reply Reply) *payload {
	if reply.Context == "" && len(reply.Results) == 0 {
		return nil
	}
	p := &payload{context: strings.Clone(reply.Context), bytes: len(reply.Context) + 2*textBytes}
	if len(reply.Results) > 0 {
		p.results = make([]string, len(reply.Results))
	}
	for i, result := range reply.Results {
		p.results[i] = strings.Clone(result)
		p.bytes += len(result) + textBytes
	}
	return p
}

func (e entry) payloadBytes() int {
	if e.payload == nil {
		return 0
	}
	return e.payload.bytes
}

// life is the age up to which the entry is a hit for this reader.
func (e entry) life(policy Policy) time.Duration { return min(policy.life(e.permit), e.limit) }

func (e entry) reply(epoch time.Time, source Source) Reply {
	reply := Reply{Answer: authzen.Answer{Decision: e.permit}, Source: source}
	if e.payload != nil {
		reply.Context, reply.Results = e.payload.context, e.payload.results
	}
	if e.limit != forever {
		reply.Expires = epoch.Add(e.asked).Add(e.limit)
	}
	return reply
}
