package request_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/request"
)

type fixedLimit int64

func (l fixedLimit) MaxBody() int64 { return int64(l) }

func TestALowerLimitAppliesToABodyThatWasDecompressed(t *testing.T) {
	var view request.View
	if err := view.Read(post(zipped(`{"a":"`+strings.Repeat("x", 992)+`"}`), jsonType, gzipEncoding), settings(t, "")); err != nil {
		t.Fatal(err)
	}
	if _, _, err := view.Field("body"); err != nil {
		t.Fatal(err)
	}
	for limit, want := range map[fixedLimit]error{1000: nil, 999: request.ErrBodyTooLarge} {
		view.Limit = limit
		if err := view.CheckSize(); !errors.Is(err, want) {
			t.Errorf("a limit of %d gives %v", limit, err)
		}
	}
}

var errLate = errors.New("the time is up")

// lateMeter grants memory, and objects when it is only asked about the time.
type lateMeter struct{}

func (lateMeter) Spend(bytes int) error {
	if bytes == 0 {
		return errLate
	}
	return nil
}

func TestASearchForAnOverrideThatIsCutShortRefuses(t *testing.T) {
	r := post(strings.Repeat("a&", 10_001)+"_method=DELETE", formType)
	r.Meter = lateMeter{}
	if err := new(request.View).Read(r, settings(t, "")); !errors.Is(err, errLate) {
		t.Errorf("got %v", err)
	}
}
