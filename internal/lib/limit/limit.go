// Package limit shares out what all requests need: places to wait in, calls to
// other services, and memory.
//
// The code that runs a request gives it a [Place]. Code that is about to wait for
// another service, or to start work there, first calls [Acquire]. A request that
// is answered from memory therefore takes no place.
package limit

import (
	"errors"
	"net"
	"net/netip"
	"sync"
)

var (
	// ErrOverloaded means that there is no room for a request, or that its app or
	// its caller has a full share already.
	ErrOverloaded = errors.New("too many requests are waiting")
	// ErrMustWait means that a request which may not wait cannot go on without waiting.
	ErrMustWait = errors.New("the request would have to wait")
)

// Refused reports whether err comes from a request that was not allowed to wait.
func Refused(err error) bool { return errors.Is(err, ErrOverloaded) || errors.Is(err, ErrMustWait) }

// Owner is on whose behalf something is taken. The zero Owner has no share of its
// own, and may take whatever is free.
type Owner struct {
	// App is empty unless there are other apps to leave room for.
	App string
	// Subject names the caller. Address stands for one who has no name.
	Subject string
	Address netip.Addr
}

// Peer returns the owner of what arrives on a connection, before more is known of it.
func Peer(remote net.Addr) Owner {
	if tcp, ok := remote.(*net.TCPAddr); ok {
		return Owner{Address: tcp.AddrPort().Addr()}
	}
	return Owner{}
}

// caller returns the key of the caller's share. An IPv6 client can choose the last
// 64 bits of its address, so they do not count.
func (o Owner) caller() (_ Owner, known bool) {
	if o.Subject != "" {
		return Owner{App: o.App, Subject: o.Subject}, true
	}
	address := o.Address.Unmap()
	if address.Is6() {
		network, _ := address.Prefix(64) // It fails only for a length past 128.
		address = network.Addr()
	}
	return Owner{App: o.App, Address: address}, address.IsValid()
}

// shares counts what is taken, in all and by each app and caller.
type shares struct {
	size, taken int
	apps        map[string]int
	callers     map[Owner]int
}

func newShares(size int) shares {
	return shares{size: size, apps: map[string]int{}, callers: map[Owner]int{}}
}

// allows reports whether the owner may take n more. An app may hold as much as it
// leaves free, and a caller as much as it leaves of its app's room. So one flood
// gets a half, two get a third each, and something is always left for a newcomer.
// Whoever holds nothing may take whatever is free.
func (s *shares) allows(o Owner, n int) bool { return s.allowsLeaving(0, o, n) }

// allowsLeaving is [shares.allows] with a reserve that does not count as free.
func (s *shares) allowsLeaving(reserve int, o Owner, n int) bool {
	room := s.size - reserve - s.taken
	if held := s.apps[o.App]; held > 0 {
		room = (room - held) / 2
	}
	caller, _ := o.caller()
	if held := s.callers[caller]; held > 0 {
		room = (room - held) / 2
	}
	return n <= room
}

// add counts n more for the owner, or less if n is negative.
func (s *shares) add(o Owner, n int) {
	s.taken += n
	if o.App != "" {
		count(s.apps, o.App, n)
	}
	if caller, known := o.caller(); known {
		count(s.callers, caller, n)
	}
}

func count[K comparable](counts map[K]int, key K, n int) {
	counts[key] += n
	if counts[key] == 0 {
		delete(counts, key)
	}
}

// Limiter has a fixed amount to give out, and refuses at once when it cannot. It
// is safe for concurrent use.
type Limiter struct {
	mu     sync.Mutex
	shares shares
	// reserve is only for callers who hold nothing.
	reserve int
}

// New returns a limiter with size places.
func New(size int) *Limiter { return &Limiter{shares: newShares(size)} }

// newWithReserve is for places that can be held long at no cost. Without a reserve,
// a dozen callers who each take their half in turn would leave nothing.
func newWithReserve(size int) *Limiter { return &Limiter{shares: newShares(size), reserve: size / 4} }

// Take takes n places from the owner's share, or returns [ErrOverloaded].
func (l *Limiter) Take(o Owner, n int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	reserve := 0
	if caller, _ := o.caller(); l.shares.callers[caller] > 0 {
		reserve = l.reserve
	}
	if !l.shares.allowsLeaving(reserve, o, n) {
		return ErrOverloaded
	}
	l.shares.add(o, n)
	return nil
}

// Return gives back what [Limiter.Take] took.
func (l *Limiter) Return(o Owner, n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shares.add(o, -n)
}

// Acquire takes any free place, or returns [ErrOverloaded].
func (l *Limiter) Acquire() error { return l.Take(Owner{}, 1) }

// Release gives back a place that [Limiter.Acquire] took.
func (l *Limiter) Release() { l.Return(Owner{}, 1) }

// Taken counts the places that are in use.
func (l *Limiter) Taken() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.shares.taken
}
