package refusal

import (
	"testing"

	"github.com/authzen-pep/authzen-pep/pep"
)

func TestABidiMarkMayBePassedToTheAppButIsNotShown(t *testing.T) {
	const name = "דנה\u200f!"
	if _, found := Unwritable(&pep.Verdict{Set: pep.Headers{{Name: "x-user", Value: name}}}); found {
		t.Error("the name cannot be passed to the app")
	}
	if got := Text(name); got != "דנה !" {
		t.Errorf("it is shown as %q", got)
	}
}
