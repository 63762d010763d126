package cli

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/dryrun"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// requestFlags describe a request as curl's flags do.
type requestFlags struct {
	claims, ip, peer, app string
	headers, replies      []string
	// data holds the parts of a body, and fields those of a multipart one.
	data, fields []string
}

func (f *requestFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	header := func(name, short, usage string, line func(string) string) {
		flags.FuncP(name, short, usage, func(value string) error {
			f.headers = append(f.headers, line(value))
			return nil
		})
	}
	data := func(name, short, usage string, part func(string) (string, error)) {
		flags.FuncP(name, short, usage, func(value string) error {
			text, err := part(value)
			f.data = append(f.data, text)
			return err
		})
	}
	header("header", "H", "send this header `line`, such as 'Accept: text/html'", func(line string) string { return line })
	header("cookie", "b", "send these `cookies`, such as 'a=1; b=2'", func(cookies string) string { return "cookie: " + cookies })
	header("user-agent", "A", "send this `name` as User-Agent", func(name string) string { return "user-agent: " + name })
	header("user", "u", "send `name:password` as Basic credentials", func(user string) string {
		return "authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user))
	})
	data("data", "d", "send this `body`, or that of @file without its line ends; a form unless -H gives a type", func(value string) (string, error) {
		text, err := textOrFile(cmd, value)
		if strings.HasPrefix(value, "@") {
			text = strings.NewReplacer("\r", "", "\n", "").Replace(text)
		}
		return text, err
	})
	data("data-binary", "", "like --data, but send the `body` of @file as it is", func(value string) (string, error) { return textOrFile(cmd, value) })
	data("data-raw", "", "like --data, but a `body` may start with @", func(value string) (string, error) { return value, nil })
	data("data-urlencode", "", "send this `name=value` in a form, with the value encoded", func(pair string) (string, error) {
		name, value, err := cutField(pair)
		return name + "=" + url.QueryEscape(value), err
	})
	flags.StringArrayVarP(&f.fields, "form", "F", nil, "send this `name=value`, or name=@file, in a multipart form")
	flags.StringVar(&f.claims, "claims", "", "take this `JSON` object as the claims of a verified credential")
	flags.StringArrayVar(&f.replies, "lookup", nil, "take this `name=JSON`, or name=@file, as the reply to that lookup; null is a 404")
	flags.StringVar(&f.ip, "ip", "127.0.0.1", "the `address` that connects to the proxy")
	flags.StringVar(&f.peer, "peer", "", "the client's mTLS `principal`")
	flags.StringVar(&f.app, "app", "", "the `name` of the app, where the proxy gives one")

	// These come with pasted curl lines, and change nothing that rules read.
	for name, short := range map[string]string{
		"compressed": "", "fail": "f", "globoff": "g", "include": "i", "insecure": "k", "location": "L", "path-as-is": "", "show-error": "S", "silent": "s", "verbose": "v",
	} {
		flags.BoolP(name, short, false, "")
		flags.Lookup(name).Hidden = true
	}
}

// spec returns the request. An empty method means GET, or POST if there is a body.
func (f *requestFlags) spec(cmd *cobra.Command, method, target string) (_ *dryrun.Spec, err error) {
	spec := &dryrun.Spec{Method: method, URL: target, Headers: f.headers, IP: f.ip, Peer: f.peer, App: f.app}
	if f.claims != "" {
		if spec.Claims, err = canon.DecodeObject([]byte(f.claims)); err != nil {
			return nil, fmt.Errorf(`--claims must be a JSON object such as '{"sub": "alice"}': %w`, err)
		}
	}
	if spec.Replies, err = f.readReplies(cmd); err != nil {
		return nil, fmt.Errorf("--lookup: %w", err)
	}
	defaultMethod := http.MethodPost
	switch {
	case f.data != nil && f.fields != nil:
		return nil, errors.New("a request has one body: give --data or --form, not both")
	case f.data != nil:
		spec.Body = append([]byte{}, strings.Join(f.data, "&")...)
	case f.fields != nil:
		err = f.setMultipart(cmd, spec)
	default:
		defaultMethod = http.MethodGet
	}
	spec.Method = cmp.Or(spec.Method, defaultMethod)
	return spec, err
}

func (f *requestFlags) readReplies(cmd *cobra.Command) (map[string]any, error) {
	replies := map[string]any{}
	for _, pair := range f.replies {
		name, value, fieldErr := cutField(pair)
		text, err := textOrFile(cmd, value)
		if err := cmp.Or(fieldErr, err); err != nil {
			return nil, err
		}
		if replies[name], err = canon.Decode([]byte(strings.TrimPrefix(text, "\uFEFF"))); err != nil {
			return nil, fmt.Errorf("the reply to %s is not JSON: %w", name, err)
		}
	}
	return replies, nil
}

func (f *requestFlags) setMultipart(cmd *cobra.Command, spec *dryrun.Spec) error {
	var body bytes.Buffer
	form := multipart.NewWriter(&body) // Writing to a buffer cannot fail.
	for _, field := range f.fields {
		name, value, fieldErr := cutField(field)
		text, fileErr := textOrFile(cmd, value)
		if err := cmp.Or(fieldErr, fileErr); err != nil {
			return fmt.Errorf("--form: %w", err)
		}
		if file, isFile := strings.CutPrefix(value, "@"); isFile {
			part, _ := form.CreateFormFile(name, filepath.Base(file))
			_, _ = io.WriteString(part, text)
		} else {
			_ = form.WriteField(name, text)
		}
	}
	_ = form.Close()
	spec.Body, spec.Headers = body.Bytes(), append(spec.Headers, "content-type: "+form.FormDataContentType())
	return nil
}

func cutField(pair string) (name, value string, err error) {
	name, value, found := strings.Cut(pair, "=")
	if !found || name == "" {
		err = fmt.Errorf("%q is not of the form name=value", pair)
	}
	return name, value, err
}

// textOrFile reads the file of "@name", and standard input for "@-".
func textOrFile(cmd *cobra.Command, value string) (string, error) {
	name, isFile := strings.CutPrefix(value, "@")
	if !isFile {
		return value, nil
	}
	if name == "-" {
		text, err := io.ReadAll(cmd.InOrStdin())
		return string(text), err
	}
	text, err := os.ReadFile(name)
	return string(text), err
}
