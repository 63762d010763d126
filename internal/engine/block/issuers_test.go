package block

import (
	"errors"
	"strconv"
	"testing"
	"time"
)

func TestAnOwnerCannotFillTheListWithIssuersOfItsOwn(t *testing.T) {
	var issuers Issuers
	now := time.Now()
	for i := range maxIssuers {
		if err := issuers.Admit("noisy", strconv.Itoa(i), now, time.Hour); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		owner, scope string
		later        time.Duration
		want         error
	}{{"noisy", "new", 0, ErrFull}, {"noisy", "0", time.Minute, nil}, {"quiet", "new", 0, nil}, {"noisy", "new", time.Hour, nil}} {
		if err := issuers.Admit(c.owner, c.scope, now.Add(c.later), time.Hour); !errors.Is(err, c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
