package learn

import (
	"cmp"
	"hash/maphash"
	"net/http"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/cli/pathfold"
	"github.com/authzen-pep/authzen-pep/internal/identity"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	maxAbsent = 200_000
	// maxPending requests of up to maxPendingLength bytes wait for the end of the log.
	maxPending, maxPendingLength = 30_000, 400
	// minMoved is how often a permanent redirect must be requested to get a rule.
	// Sites answer every probe over plain HTTP with one.
	minMoved = 3
)

// evidence is what a response says about whether the app has the route.
type evidence uint8

const (
	served evidence = iota
	// inconclusive is an answer given before the app looks for the route: a redirect
	// to HTTPS or to a login page, a refusal, a proxy's error, or no answer at all.
	inconclusive
	absent
)

func evidenceOf(e *logread.Entry) evidence {
	if e.Code != "" { // A decision log does not know what the app answered.
		if e.Code == pep.NoRule && isHidden(e.Path) || identity.IsLoginPath(e.Path) || e.Path == identity.BackChannelPath {
			return absent
		}
		return served
	}
	switch e.Status {
	case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented:
		return absent
	case http.StatusNotModified, http.StatusSwitchingProtocols, http.StatusInternalServerError:
		return served
	}
	if e.Status/100 == 2 {
		return served
	}
	return inconclusive
}

// isHidden recognises probes for /.env, /.git/config and their like.
func isHidden(path string) bool {
	return strings.Contains(path, "/.") && !strings.HasPrefix(path, "/.well-known/")
}

// pendingRequest is a request that got an inconclusive answer.
type pendingRequest struct {
	method, path, query string
	// moved marks a permanent redirect, which counts only after minMoved requests.
	moved bool
}

func newPending(e *logread.Entry) pendingRequest {
	moved := e.Status == http.StatusMovedPermanently || e.Status == http.StatusPermanentRedirect
	return pendingRequest{e.Method, e.Path, pathfold.DispatchQuery(e.Query), moved}
}

func (d pendingRequest) compare(other pendingRequest) int {
	return cmp.Or(strings.Compare(d.path, other.path), strings.Compare(d.method, other.method), strings.Compare(d.query, other.query))
}

// noise holds inconclusive requests back until the whole log has been read.
type noise struct {
	seed    maphash.Seed
	absent  map[uint64]struct{}
	pending map[pendingRequest]*int64
}

func newNoise() noise {
	return noise{seed: maphash.MakeSeed(), absent: map[uint64]struct{}{}, pending: map[pendingRequest]*int64{}}
}

// hash ignores a final slash, since many apps add one by a redirect before they say 404.
func (n *noise) hash(method, path string) uint64 {
	return maphash.Comparable(n.seed, [2]string{method, strings.TrimRight(path, "/")})
}

func (n *noise) noteAbsent(method, path string) {
	if len(n.absent) < maxAbsent {
		n.absent[n.hash(method, path)] = struct{}{}
	}
}

// postpone reports false if there is no room, and the request must be resolved now.
func (n *noise) postpone(r pendingRequest) bool {
	if count := n.pending[r]; count != nil {
		*count++
		return true
	}
	if len(n.pending) == maxPending || len(r.path)+len(r.query) > maxPendingLength {
		return false
	}
	n.pending[pendingRequest{strings.Clone(r.method), strings.Clone(r.path), strings.Clone(r.query), r.moved}] = new(int64(1))
	return true
}

// plausible reports whether a request deserves a rule, though its route was never served.
func (n *noise) plausible(r pendingRequest, count int64) bool {
	_, notFound := n.absent[n.hash(r.method, r.path)]
	return !notFound && !isHidden(r.path) && (!r.moved || count >= minMoved)
}
