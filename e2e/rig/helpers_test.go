package rig

import "testing"

// Among so many random ports, two would nearly always be the same.
func TestFreeAddrGivesNoAddressTwice(t *testing.T) {
	given := map[string]bool{}
	for range 500 {
		addr := FreeAddr(t)
		if given[addr] {
			t.Fatalf("got %s again", addr)
		}
		given[addr] = true
	}
}
