package limit_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
)

func TestAFloodOnOneConnectionLeavesPlacesToArriveIn(t *testing.T) {
	budget := limit.NewBudget(48 * mebibyte)
	for range 2 { // The second time finds every place given back.
		var leaves []func()
		for _, c := range []struct {
			connection string
			want       int
		}{{"first", 2048 + 384}, {"second", 192}} {
			before := len(leaves)
			for range 5000 {
				if leave, _, err := budget.Arrivals.Enter(func() string { return c.connection }); err == nil {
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

func TestCallersWhoEachTakeTheirShareOfBodiesLeaveSomeForANewcomer(t *testing.T) {
	for _, app := range []string{"", "shop"} {
		bodies := limit.NewBudget(64 * mebibyte).Bodies
		for i := range 100 {
			flood(bodies, func(int) limit.Owner { return limit.Owner{App: app, Subject: fmt.Sprint("eve", i)} })
		}
		if err := bodies.Take(limit.Owner{App: app, Subject: "alice"}, 1); err != nil {
			t.Errorf("in the app %q: %v", app, err)
		}
	}
}
