package request

import (
	"io"
	"iter"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/form"
)

// formGrowth is how many times its size a parsed form is expected to take.
const formGrowth = 4

// spend tells the request's meter of the bytes that work is about to take.
func (v *View) spend(bytes int) error {
	if v.request.Meter == nil {
		return nil
	}
	return v.request.Meter.Spend(bytes)
}

// metered yields fields until the meter objects. The caller must then ask the meter again.
func (v *View) metered(all iter.Seq[form.Field]) iter.Seq[form.Field] {
	const askEvery = 1024
	return func(yield func(form.Field) bool) {
		count := 0
		for f := range all {
			if count%askEvery == 0 && v.spend(0) != nil || !yield(f) {
				return
			}
			count++
		}
	}
}

// Forget frees all that has been parsed. Whatever is read again is parsed again.
func (v *View) Forget() {
	v.parsed, v.Method = nil, strings.Clone(v.Method) // The method may come from a form.
}

// meteredReader reads until the meter objects.
type meteredReader struct {
	io.Reader
	view *View
}

func (r meteredReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if refused := r.view.spend(0); refused != nil {
		return n, refused
	}
	return n, err
}
