package learn

import (
	"cmp"
	"hash/maphash"
	"net/http"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/cli/pathfold"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	maxAbsent = 200_000
	// maxDoubts requests of up to maxDoubtLength bytes wait for the end of the log.
	maxDoubts, maxDoubtLength = 30_000, 400
	// minMoved is how often a permanent redirect must be requested to get a rule.
	// Sites answer every probe over plain HTTP with one.
	minMoved = 3
)

// evidence is what a response says about whether the app has the route.
type evidence uint8

const (
	served evidence = iota
	// doubtful answers come before an app looks for the route: a redirect to
	// HTTPS or to a login page, a refusal, a proxy's error, none at all.
	doubtful
	absent
)

func evidenceOf(e *logread.Entry) evidence {
	if e.Code != "" { // A decision log does not know what the app answered.
		if e.Code == pep.NoRule && isHidden(e.Path) {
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
	return doubtful
}

// isHidden recognises probes for /.env, /.git/config and their like.
func isHidden(path string) bool {
	return strings.Contains(path, "/.") && !strings.HasPrefix(path, "/.well-known/")
}

// doubt is a request that got a doubtful answer.
type doubt struct {
	method, path, query string
	// weak says that one such answer alone means nothing.
	weak bool
}

func doubtfulRequest(e *logread.Entry) doubt {
	weak := e.Status == http.StatusMovedPermanently || e.Status == http.StatusPermanentRedirect
	return doubt{e.Method, e.Path, pathfold.DispatchQuery(e.Query), weak}
}

func (d doubt) compare(other doubt) int {
	return cmp.Or(strings.Compare(d.path, other.path), strings.Compare(d.method, other.method), strings.Compare(d.query, other.query))
}

// noise holds doubtful requests back until the whole log can speak for or against them.
type noise struct {
	seed   maphash.Seed
	absent map[uint64]struct{}
	doubts map[doubt]*int64
}

func newNoise() noise {
	return noise{seed: maphash.MakeSeed(), absent: map[uint64]struct{}{}, doubts: map[doubt]*int64{}}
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

// putAside reports false if there is no room, and the request must be settled now.
func (n *noise) putAside(r doubt) bool {
	if count := n.doubts[r]; count != nil {
		*count++
		return true
	}
	if len(n.doubts) == maxDoubts || len(r.path)+len(r.query) > maxDoubtLength {
		return false
	}
	n.doubts[doubt{strings.Clone(r.method), strings.Clone(r.path), strings.Clone(r.query), r.weak}] = new(int64(1))
	return true
}

// plausible judges a request whose route was never seen served.
func (n *noise) plausible(r doubt, count int64) bool {
	_, notFound := n.absent[n.hash(r.method, r.path)]
	return !notFound && !isHidden(r.path) && (!r.weak || count >= minMoved)
}
