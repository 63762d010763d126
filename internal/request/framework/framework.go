// Package framework describes how each web framework reads requests, where that
// differs from the others. It holds data only. The tests in e2e/frameworks hold
// the data to the real frameworks.
package framework

import (
	"regexp"
	"slices"
)

// Framework is how one framework, with its usual middleware, reads requests. The
// zero Framework stands for an app of which nothing is known.
type Framework struct {
	// Name is the value of app.framework, and Tested names the versions that the tests run.
	Name, Tested string
	// Settings holds its defaults for the other keys of app.
	Settings []Setting
	// Unsafe holds the settings that misdescribe it.
	Unsafe []Hazard

	Paths
	Bodies
	Params
	Cookies
	Overrides
}

// Setting is a key of app, with its value.
type Setting struct{ Key, Value string }

// Hazard is a setting under which the PDP would judge another request than the app runs.
type Hazard struct {
	Setting
	// Why continues a sentence that starts with the framework's name.
	Why string
}

// Paths is how a framework finds a route.
type Paths struct {
	// FormatSuffix says that every route also takes a suffix such as .json.
	FormatSuffix bool
	// Scripts says that a path may name a PHP script, and go on after it.
	Scripts bool
	// RawLiterals says that the literals of routes are compared before decoding.
	RawLiterals bool
}

// Bodies is which bodies a framework reads. It treats any other as empty, or fails.
type Bodies struct {
	// FormMethods and MultipartMethods are those on which it reads each kind of form.
	FormMethods, MultipartMethods []string
	// Untyped says that it reads a POST without a Content-Type as a form.
	Untyped bool
	// NeedsLength says that it reads no body that lacks a Content-Length.
	NeedsLength bool
	// Gzip says that it decompresses URL-encoded forms.
	Gzip bool
	// FormCharset says that it heeds the charset in the Content-Type of a form.
	FormCharset bool
	// UTF8Filenames says that it drops a form with a file name that is not UTF-8.
	UTF8Filenames bool
	// BadFormDropsAll says that a form which it cannot read leaves the app without any
	// parameter, those of the query and the path included.
	BadFormDropsAll bool
	// MaxForm, MaxParts and MaxPartHead, unless zero, are the limits past which it
	// drops a form: on its bytes, on its parts, and on the bytes of a part's headers.
	MaxForm, MaxParts, MaxPartHead int
}

// Params is where a framework finds parameters, and what it does to them.
type Params struct {
	// JSONTypes, unless nil, matches every Content-Type for which it may merge the
	// members of a JSON body into the parameters. It always does for application/json.
	JSONTypes *regexp.Regexp
	// FromCookies and FromHeaders say that it may take either for a parameter.
	FromCookies, FromHeaders bool
	// ShallowMerge says that a[b] in the query and a[c] in the body do not add up:
	// one of the two replaces all of a.
	ShallowMerge bool
	// PathWins says that a path's parameter replaces another of its name.
	PathWins bool
	// FormWins says that a form's field replaces a path's parameter of its name.
	FormWins bool
	// QueryCharset says that it decodes the query by the charset of the body.
	QueryCharset bool
	// Nameless says that it gives the value of "=a" or "[0]=a" to any parameter that is missing.
	Nameless bool
	// AnyCase says that it ignores the case of names.
	AnyCase bool
	// JoinsRepeats says that a repeated value reads as a list or as "a,a", and
	// JoinsSources that this holds between the query and the form as well.
	JoinsRepeats, JoinsSources bool
	// SplitsLists says that a list which is sent as one value is split at commas.
	SplitsLists bool
	// Trims says that values lose their outer white space, and TrimsBlank that only
	// those with nothing else do.
	Trims, TrimsBlank bool
}

// Cookies is how a framework reads the values of cookies.
type Cookies struct {
	// Unescapes says that it undoes percent-encoding, and PlusIsSpace that it
	// also reads "+" as a space.
	Unescapes, PlusIsSpace bool
	// KeepsQuotes says that the quotes around a value are part of it.
	KeepsQuotes bool
	// Strict says that it drops a cookie which RFC 6265 does not allow.
	Strict bool
	// Latin1 says that it reads their bytes as ISO-8859-1.
	Latin1 bool
	// JSONPrefix, unless empty, starts a value that it parses as JSON.
	JSONPrefix string
}

// Overrides is the set of places in which a POST may ask for another method.
type Overrides uint8

// The places of an override.
const (
	// InHeader is X-HTTP-Method-Override.
	InHeader Overrides = 1 << iota
	// InOtherHeader is X-HTTP-Method or X-Method-Override.
	InOtherHeader
	// InQuery, InForm and InJSON are _method in each of those.
	InQuery
	InForm
	InJSON
)

// Names lists the values of app.framework.
func Names() []string {
	names := make([]string, len(table))
	for i, f := range table {
		names[i] = f.Name
	}
	return names
}

// Lookup returns the framework of that name, or else the zero one. Its lists must not be changed.
func Lookup(name string) (_ Framework, found bool) {
	i := slices.IndexFunc(table, func(f Framework) bool { return f.Name == name })
	if i < 0 {
		return Framework{}, false
	}
	return table[i], true
}

// Known reports whether f is a framework of the table.
func (f *Framework) Known() bool { return f.Name != "" }

// Default returns the framework's value for a key of app, or "" if it has none of its own.
func (f *Framework) Default(key string) string {
	for _, s := range f.Settings {
		if s.Key == key {
			return s.Value
		}
	}
	return ""
}

// Hazard says why a setting is unsafe with the framework, or returns "".
func (f *Framework) Hazard(key, value string) string {
	if f.Known() && f.Overrides == 0 && followOverride == (Setting{key, value}) {
		return "runs a POST as a POST whatever it asks for, unless middleware steps in"
	}
	for _, h := range f.Unsafe {
		if h.Setting == (Setting{key, value}) {
			return h.Why
		}
	}
	return ""
}
