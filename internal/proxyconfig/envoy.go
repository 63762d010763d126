package proxyconfig

import (
	"bytes"
	_ "embed" // the template
	"errors"
	"fmt"
	"strconv"
	"strings"
	"text/template"
	"time"
	"unicode"
)

//go:embed envoy.yaml.tmpl
var envoyTemplate string

// EnvoyOptions says where things are. An address is host:port or unix:PATH.
// Errors name each field as the command's flag.
type EnvoyOptions struct {
	// Listen is where clients connect, and Admin, unless empty, Envoy's admin interface.
	Listen, Admin string
	// PEP is the gRPC listener of `serve`, and App the protected app.
	PEP, App string
	// Timeout is how long Envoy waits for a check.
	Timeout time.Duration
}

type bootstrap struct {
	Plan
	Listen, Admin *address
	Clusters      []cluster
	Timeout       time.Duration
}

type cluster struct {
	Name    string
	Address *address
	HTTP2   bool
}

// Envoy returns a whole bootstrap, in YAML.
func Envoy(plan Plan, options EnvoyOptions) ([]byte, error) {
	var problems []error
	read := func(flag, text string, parse func(string) (*address, error)) *address {
		parsed, err := parse(text)
		if err != nil {
			problems = append(problems, fmt.Errorf("--%s is %q, and %w", flag, text, err))
		}
		return parsed
	}
	b := bootstrap{Plan: plan, Timeout: options.Timeout, Listen: read("listen", options.Listen, listening)}
	if options.Admin != "" {
		b.Admin = read("admin", options.Admin, listening)
	}
	pep, app := read("pep", options.PEP, dialing), read("app", options.App, dialing)
	b.Clusters = []cluster{{"authzen_pep", pep, true}, {"app", app, false}, {"app_http2", app, true}}
	if options.Timeout < time.Millisecond {
		problems = append(problems, errors.New("--timeout must be at least 1ms"))
	}
	if err := errors.Join(problems...); err != nil {
		return nil, err
	}
	text, err := template.New("envoy").Funcs(template.FuncMap{"quote": quote, "seconds": seconds}).Parse(envoyTemplate)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = text.Execute(&out, b)
	return out.Bytes(), err
}

// quote writes any text as a YAML string on one line. Single quotes keep the
// backslashes of a regular expression readable.
func quote(text string) string {
	text = strings.ToValidUTF8(text, "\ufffd")
	switch {
	case strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }), !strings.Contains(text, `\`):
		return strconv.Quote(text) // YAML has all of Go's escapes
	default:
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	}
}

// seconds writes a protobuf Duration.
func seconds(d time.Duration) string {
	return strconv.FormatFloat(d.Round(time.Millisecond).Seconds(), 'f', -1, 64) + "s"
}
