package request_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	maxBody = 1 << 20

	formType      = "content-type: application/x-www-form-urlencoded"
	jsonType      = "content-type: application/json"
	xmlType       = "content-type: text/xml"
	multipartType = "content-type: multipart/form-data; boundary=B"
	gzipEncoding  = "content-encoding: gzip"

	absent    = "absent"
	bad       = "bad_request"
	ambiguous = "ambiguous_request"
)

func settings(t testing.TB, app string) *request.Settings {
	t.Helper()
	root, err := config.Parse("rules.yaml", []byte("{"+app+"}"))
	if err != nil {
		t.Fatal(err)
	}
	s := request.ParseSettings(root, maxBody)
	if err := root.Err(); err != nil {
		t.Fatal(err)
	}
	return s
}

// send makes a request of a line such as "GET /a", whose body the proxy passed on.
func send(line, body string, headers ...string) *pep.Request {
	r := &pep.Request{Scheme: "https", Host: "app.example.com", Body: []byte(body), BodyState: pep.BodyWhole}
	r.Method, r.Target, _ = strings.Cut(line, " ")
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Headers = append(r.Headers, pep.Header{Name: name, Value: value})
	}
	return r
}

func get(target string, headers ...string) *pep.Request {
	return in(pep.BodyUnknown, send("GET "+target, "", headers...))
}

func post(body string, headers ...string) *pep.Request { return send("POST /", body, headers...) }

func in(state pep.BodyState, r *pep.Request) *pep.Request {
	r.BodyState = state
	return r
}

func compressed(level int, comment, text string) string {
	var b bytes.Buffer
	w, _ := gzip.NewWriterLevel(&b, level)
	w.Comment = comment
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

func zipped(text string) string { return compressed(gzip.BestSpeed, "", text) }

// parts makes a multipart body of pairs: what follows "form-data; ", and the value.
func parts(pairs ...string) string {
	var b strings.Builder
	for i := 0; i < len(pairs); i += 2 {
		b.WriteString("--B\r\nContent-Disposition: form-data; " + pairs[i] + "\r\n\r\n" + pairs[i+1] + "\r\n")
	}
	return b.String() + "--B--\r\n"
}

// reading is a request, a variable that a rule reads, and the outcome.
type reading struct {
	request *pep.Request
	// path is steps below request, such as "body items 0 id".
	path string
	// want is JSON, "absent", or a code and perhaps ": " and a part of the error.
	want string
}

func check(t *testing.T, app string, readings []reading) {
	t.Helper()
	s := settings(t, app)
	for _, c := range readings {
		got := outcome(read(c.request, s, strings.Fields(c.path)...))
		code, detail, _ := strings.Cut(c.want, ": ")
		if got != c.want && (!strings.HasPrefix(got, code+": ") || !strings.Contains(got, detail)) {
			r := c.request
			t.Errorf("{%s} %s %.100q %q %.300q, reading %s:\n got %.300s\nwant %s", app, r.Method, r.Target, r.Headers, r.Body, c.path, got, c.want)
		}
	}
}

func read(r *pep.Request, s *request.Settings, path ...string) (value any, found bool, err error) {
	var view request.View
	if err := view.Read(r, s); err != nil {
		return nil, false, err
	}
	value, found, err = view.Field(path[0])
	for _, step := range path[1:] {
		if !found {
			break
		}
		switch v := value.(type) {
		case expr.Object:
			value, found, err = v.Field(step)
		case map[string]any:
			value, found = v[step]
		case []any:
			i, _ := strconv.Atoi(step)
			value = v[i]
		default:
			found = false
		}
	}
	if found {
		value, err = plain(value)
	}
	return value, found, err
}

func plain(value any) (_ any, err error) {
	switch v := value.(type) {
	case expr.Object:
		return v.Whole()
	case []any:
		for i := 0; i < len(v) && err == nil; i++ {
			v[i], err = plain(v[i])
		}
	case map[string]any:
		for name := range v {
			if v[name], err = plain(v[name]); err != nil {
				break
			}
		}
	}
	return value, err
}

var (
	sentence   = regexp.MustCompile(`^[A-Z].*\.$`)
	ourSetting = regexp.MustCompile(`app\.[a-z_]{8}|PEP_|Envoy|would allow`)
)

// isForTheCaller reports whether a detail is a whole sentence that says nothing of our settings.
func isForTheCaller(detail string) bool {
	return sentence.MatchString(detail) && !ourSetting.MatchString(detail)
}

func outcome(value any, found bool, err error) string {
	if refusal, ok := errors.AsType[*pep.Refusal](err); ok {
		if !isForTheCaller(refusal.Detail) {
			return "unfit detail: " + refusal.Detail
		}
		return string(refusal.Code) + ": " + refusal.Error()
	}
	if err == nil && !found {
		return absent
	}
	text, jsonErr := canon.Append(nil, value)
	if err := errors.Join(err, jsonErr); err != nil {
		return "unexpected error: " + err.Error()
	}
	return string(text)
}
