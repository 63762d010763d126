package limit_test

import (
	"errors"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
)

func TestAFloodOnOneConnectionLeavesPlacesToArriveIn(t *testing.T) {
	budget := limit.NewBudget(32 * mebibyte)
	for range 2 { // The second time finds every place given back.
		var leaves []func()
		for _, c := range []struct {
			connection string
			want       int
		}{{"first", 64 + 512}, {"second", 256}} {
			before := len(leaves)
			for range 2 * budget.Places {
				if leave, err := budget.Arrivals.Enter(func() string { return c.connection }); err == nil {
					leaves = append(leaves, leave)
				} else if !errors.Is(err, limit.ErrOverloaded) {
					t.Fatal(err)
				}
			}
			if got := len(leaves) - before; got != c.want {
				t.Errorf("the %s connection took %d places, want %d", c.connection, got, c.want)
			}
		}
		for _, leave := range leaves {
			leave()
		}
	}
}
