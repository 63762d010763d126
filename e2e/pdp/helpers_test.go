// Package pdp tests the built binary against PDPs: the commands ask and search,
// the working group's interop cases, and the recipes for real PDPs.
package pdp

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func equal(t testing.TB, what string, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func contains(t testing.TB, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("got %q, want it to hold %q", text, want)
	}
}
