package limit

import (
	"fmt"
	"runtime"
	"sync"
)

const (
	// Free is how much a request may hold without a claim. A connection takes as much.
	Free = 16 << 10
	// Small is the most that a request may hold and still count as small.
	Small = 64 << 10
	// A request holds about this much in stacks and buffers, outside any claim, while it waits
	// for its first bytes, and while it waits for its body.
	bytesForArrival = 16 << 10
	bytesForPlace   = 32 << 10
)

// ErrNoMemory is the error of a claim that cannot grow.
var ErrNoMemory = fmt.Errorf("%w or being read: they fill the budget of memory, or this caller's share of it; add replicas, or raise the container's limit or GOMEMLIMIT", ErrOverloaded)

// Budget is the memory that requests may hold, and the processors that they may
// keep busy. Large requests leave a quarter of the memory to small ones. It is
// safe for concurrent use.
type Budget struct {
	// Work has the turns at costly work. There are enough to use every processor,
	// and few enough that cheap requests get one without delay.
	Work *Queue
	// Arrivals has the places of the checks that are arriving over gRPC.
	Arrivals *Arrivals
	// Bodies has a place for each request whose body is being fetched or passed on.
	Bodies *Limiter
	// Places is the size of Bodies, by which a listener can also bound its connections.
	Places int

	mu     sync.Mutex // guards the shares, and the fields of each claim
	shares shares
	// small shares out the reserved quarter. It counts the small claims a second time.
	small shares
}

// NewBudget returns a budget of that many bytes.
func NewBudget(bytes int) *Budget {
	places := bytes / bytesForPlace
	return &Budget{
		Work: NewQueue(2 * max(runtime.GOMAXPROCS(0), 2)), Arrivals: newArrivals(bytes / bytesForArrival),
		Bodies: newWithReserve(places), Places: places, shares: newShares(bytes), small: newShares(bytes / 4),
	}
}

// Taken counts the bytes that are claimed.
func (b *Budget) Taken() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.shares.taken
}

// Claim is what one request holds of a budget. It is safe for concurrent use. A nil
// Claim counts nothing and never fails.
type Claim struct {
	budget   *Budget
	owner    Owner
	held     int
	released bool
	partner  *Claim
}

// Claim returns an empty claim, which must be released. A nil budget returns nil.
func (b *Budget) Claim(owner Owner) *Claim {
	if b == nil {
		return nil
	}
	return &Claim{budget: b, owner: owner}
}

// Pair says that the other claim, which may be nil, is for the same request. Neither
// then counts against the other's share, so a lone request may use all that is free.
func (c *Claim) Pair(other *Claim) {
	if c == nil || other == nil || c.budget != other.budget {
		return
	}
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	c.partner, other.partner = other, c
}

// Grow adds bytes to the claim, or leaves it as it is and returns [ErrNoMemory].
func (c *Claim) Grow(bytes int) error {
	return c.change(func() (Owner, int) { return c.owner, c.held + bytes })
}

// Shrink gives bytes back.
func (c *Claim) Shrink(bytes int) {
	_ = c.change(func() (Owner, int) { return c.owner, max(c.held-bytes, 0) }) // To hold less cannot fail.
}

// Assign moves the claim to another owner's share, or returns [ErrNoMemory].
func (c *Claim) Assign(owner Owner) error {
	return c.change(func() (Owner, int) { return owner, c.held })
}

// Release gives everything back. The claim cannot grow afterwards.
func (c *Claim) Release() {
	_ = c.change(func() (Owner, int) {
		c.released = true
		return c.owner, 0
	})
}

// change judges the claim that next returns as if the present one were not there.
func (c *Claim) change(next func() (Owner, int)) error {
	if c == nil {
		return nil
	}
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	owner, bytes := next()
	c.count(-1)
	fits := bytes == 0 || owner == c.owner && bytes <= c.held || !c.released && c.hasRoom(owner, bytes)
	if fits {
		c.owner, c.held = owner, bytes
	}
	c.count(+1)
	if !fits {
		return ErrNoMemory
	}
	return nil
}

// count adds the claim to the budget's shares, or takes it out if sign is -1.
func (c *Claim) count(sign int) {
	c.budget.shares.add(c.owner, sign*c.held)
	if c.held <= Small {
		c.budget.small.add(c.owner, sign*c.held)
	}
}

// hasRoom reports whether the claim, which is not counted meanwhile, may hold that many bytes.
func (c *Claim) hasRoom(owner Owner, bytes int) bool {
	all, small, reserve := &c.budget.shares, &c.budget.small, 0
	if bytes > Small {
		reserve = small.size
	} else if small.allows(owner, bytes) && all.taken+bytes <= all.size {
		return true // The owner may be a proxy, whose share others have filled with large requests.
	}
	if partner := c.partner; partner != nil {
		all.add(partner.owner, -partner.held)
		defer all.add(partner.owner, partner.held)
		reserve += partner.held
	}
	return all.allowsLeaving(reserve, owner, bytes)
}
