package limit

import (
	"fmt"
	"sync/atomic"
)

// fewArrivals is how many requests may be arriving without being a crowd.
const fewArrivals = 64

// ErrTooManyArriving is the error of a request for which there is no place while it, or its body, arrives.
var ErrTooManyArriving = fmt.Errorf("%w for their bytes to arrive; add replicas, or raise the container's limit or GOMEMLIMIT", ErrOverloaded)

// Arrivals bounds the requests that have begun on connections which carry many, and
// have not come whole. It is safe for concurrent use.
//
// Two thirds of the places go to whoever comes first, since one connection may carry all
// requests. The rest are shared by connection, so a flood on one leaves the others served.
type Arrivals struct {
	count    atomic.Int64
	unshared int64
	// uncount is made once, so that Enter allocates nothing.
	uncount func()
	shared  *Limiter
}

func newArrivals(places int) *Arrivals {
	a := &Arrivals{unshared: int64(places - places/3), shared: newWithReserve(places / 3)}
	a.uncount = func() { a.count.Add(-1) }
	return a
}

// Enter takes a place, or returns [ErrTooManyArriving]. The function connection names the request's connection.
func (a *Arrivals) Enter(connection func() string) (leave func(), crowded bool, _ error) {
	if count := a.count.Add(1); count <= a.unshared {
		return a.uncount, count > fewArrivals, nil
	}
	owner := Owner{Subject: connection()}
	if err := a.shared.Take(owner, 1); err != nil {
		a.uncount()
		return nil, true, ErrTooManyArriving
	}
	return func() {
		a.shared.Return(owner, 1)
		a.uncount()
	}, true, nil
}
