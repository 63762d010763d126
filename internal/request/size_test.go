package request_test

import (
	"cmp"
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

// firstSpend refuses the first work that it hears of, and keeps its size.
type firstSpend struct{ bytes int }

func (m *firstSpend) Spend(bytes int) error {
	m.bytes = cmp.Or(m.bytes, bytes)
	return errLate
}

func TestTheMeterHearsOfAllThatGzipHoldsBeforeItIsUnpacked(t *testing.T) {
	const size = 500_000
	var view request.View
	r, meter := post(zipped(strings.Repeat(" ", size)), jsonType, gzipEncoding), new(firstSpend)
	r.Meter = meter
	err := view.Read(r, settings(t, ""))
	if err == nil {
		_, _, err = view.Field("body")
	}
	if !errors.Is(err, errLate) || meter.bytes != size {
		t.Errorf("got %v after %d bytes", err, meter.bytes)
	}
}

func TestGzipThatMisstatesItsSizeIsRefused(t *testing.T) {
	packed := zipped(`{"a":1}`)
	for _, size := range []string{"\x00\x00\x00\x00", "\x06\x00\x00\x00", "\x08\x00\x00\x00", "\xff\xff\xff\xff"} {
		check(t, "", []reading{{post(packed[:len(packed)-4]+size, jsonType, gzipEncoding), "body a", "bad_request"}})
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
