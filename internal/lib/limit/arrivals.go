package limit

import (
	"fmt"
	"sync/atomic"
)

// unshared is how many requests may be arriving before their connections are told apart.
const unshared = 64

// ErrTooManyArriving is the error of a request for which there is no place while it, or its body, arrives.
var ErrTooManyArriving = fmt.Errorf("%w for their bytes to arrive; add replicas, or raise the container's limit or GOMEMLIMIT", ErrOverloaded)

// Arrivals bounds the requests that have begun on connections which carry many, and
// have not come whole. It is safe for concurrent use.
//
// Every request arrives, and most do so at once. The first few places therefore need
// no lock. The rest are shared by connection, so a flood on one leaves the others served.
type Arrivals struct {
	first      atomic.Int32
	leaveFirst func()
	rest       *Limiter
}

func newArrivals(places int) *Arrivals {
	a := &Arrivals{rest: newWithReserve(places)}
	a.leaveFirst = func() { a.first.Add(-1) }
	return a
}

// Enter takes a place, or returns [ErrTooManyArriving]. The function connection names the request's connection.
func (a *Arrivals) Enter(connection func() string) (leave func(), _ error) {
	if count := a.first.Add(1); count <= unshared {
		return a.leaveFirst, nil
	}
	a.leaveFirst()
	owner := Owner{Subject: connection()}
	if err := a.rest.Take(owner, 1); err != nil {
		return nil, ErrTooManyArriving
	}
	return func() { a.rest.Return(owner, 1) }, nil
}
