package pathfold

import (
	"cmp"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Setting is a key under "app:" without which the server would refuse some of
// the requests, or judge two spellings of one route apart.
type Setting struct {
	Key, Value string
	// Reason is for people. It may hold text from the log.
	Reason string
}

const (
	overrideParameter = "_method"
	maxExample        = 60 // characters
)

// leniency is a setting that makes the server accept one more spelling of requests.
type leniency struct {
	key, value, spelling string
	flag                 *bool // its field in the reader's lenient settings
	requests             int64
	example              string
}

// reader reads requests as the server does, and counts those that need it to be lenient.
type reader struct {
	leniencies      []leniency
	strict, lenient request.Settings
	request         pep.Request
	view            request.View
}

func newReader() *reader {
	r := &reader{lenient: request.Settings{MergeSlashes: true, KeepEncodedSlashes: true, StripSemicolons: true, FollowOverride: true}}
	r.leniencies = []leniency{
		{key: "double_slashes", value: "merge", spelling: "two slashes in a row", flag: &r.lenient.MergeSlashes},
		{key: "encoded_slashes", value: "keep", spelling: "an encoded slash in the path", flag: &r.lenient.KeepEncodedSlashes},
		{key: "semicolons", value: "strip", spelling: "a semicolon in the path", flag: &r.lenient.StripSemicolons},
		{key: "method_override", value: "follow", spelling: "_method in the query", flag: &r.lenient.FollowOverride},
	}
	return r
}

// read counts the request towards the leniencies that it needs. The view is
// valid until the next call.
func (r *reader) read(method, path, query string, count int64) (*request.View, bool) {
	r.request = pep.Request{Method: method, Host: "app", Target: path, BodyState: pep.BodyWhole}
	if strings.Contains(query, overrideParameter) {
		r.request.Target += "?" + query
	}
	if r.passes(&r.strict) {
		return &r.view, true
	}
	if !r.passes(&r.lenient) {
		return nil, false
	}
	for i := range r.leniencies {
		l := &r.leniencies[i]
		*l.flag = false
		if count > 0 && !r.passes(&r.lenient) {
			l.requests += count
			l.example = cmp.Or(l.example, example(path))
		}
		*l.flag = true
	}
	return &r.view, r.passes(&r.lenient)
}

func (r *reader) passes(settings *request.Settings) bool {
	r.view = request.View{}
	return r.view.Read(&r.request, settings) == nil
}

func (r *reader) needed() (settings []Setting) {
	for _, l := range r.leniencies {
		if l.requests > 0 {
			settings = append(settings, Setting{l.key, l.value, terminal.Count(l.requests, "request") + " had " + l.spelling + ", such as " + l.example})
		}
	}
	return settings
}

// example lets an operator tell the app's own URLs from a scanner's payload.
// It stops at the first "=", since what follows may be a session id.
func example(path string) string {
	if before, _, found := strings.Cut(path, "="); found {
		path = before + "=…"
	}
	return strings.Clone(terminal.Clip(path, maxExample))
}
