package mapping

import (
	"errors"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

func TestAPanicWhileCompilingIsAnError(t *testing.T) {
	c := compiler{drafts: []draft{{compile: func() {}}, {compile: func() { panic("a bug") }}}}
	if err := c.compileDrafts(); !errors.Is(err, panics.ErrPanic) {
		t.Errorf("got %v", err)
	}
}
