package request_test

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"io"
	"mime/multipart"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/request"
)

// Where Go has a parser of its own, it stands for the app: whatever we do not
// refuse, it must read as we do.

func FuzzPath(f *testing.F) {
	for _, seed := range []string{"/a/b%20c/", "//a", "/a/%2e%2e/b", "/a;x/..;/b", "/%252F", "/%", `/\`} {
		f.Add(seed)
	}
	s := settings(f, "")
	f.Fuzz(func(t *testing.T, target string) {
		var view request.View
		if view.Read(get(target), s) != nil {
			return
		}
		raw, _, _ := strings.Cut(target, "?")
		got := view.Path()
		decoded, err := url.PathUnescape(raw)
		if err != nil || got != decoded || path.Clean(got) != "/"+strings.Join(view.Segments, "/") {
			t.Errorf("path %q, segments %q; Go has %q, %v", got, view.Segments, decoded, err)
		}
	})
}

func FuzzQuery(f *testing.F) {
	for _, seed := range []string{"id=1&id=1", "%69d=a+b", "a=1;id=2", "id=1;a", "id[]=1&ID=2", "id=%&%u0069d", "id=1#&id=2"} {
		f.Add(seed)
	}
	s := settings(f, "")
	f.Fuzz(func(t *testing.T, query string) {
		theirs, _ := url.ParseQuery(query)
		for _, r := range []reading{{request: get("/?" + query), path: "query"}, {request: post(query, formType), path: "body"}} {
			if value, found, err := read(r.request, s, r.path, "id"); err == nil {
				agree(t, value, found, theirs["id"])
			}
		}
	})
}

func FuzzCookie(f *testing.F) {
	for _, seed := range []string{"id=1; a=2", `id="1"`, "a=1,id=2", `a="; id=1; b="`, "id = 1; %69d"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, header string) {
		value, found, err := request.Cookie(get("/", "cookie: "+header).Headers, "id")
		if err != nil {
			return
		}
		// Go drops some cookies, and keeps the spaces before a value.
		for _, c := range (&http.Request{Header: http.Header{"Cookie": {header}}}).CookiesNamed("id") {
			if !found || strings.TrimSpace(c.Value) != strings.TrimSpace(value) {
				t.Errorf("got %q, %v; Go has %q", value, found, c.Value)
			}
		}
	})
}

func FuzzMultipart(f *testing.F) {
	f.Add(parts(`name="id"`, "1", `name=f; filename="a"`, "x"))
	f.Add("pre\r\n" + parts("name=id\r\nContent-Transfer-Encoding: quoted-printable", "=31"))
	f.Add(parts("name=x; name*=utf-8''id", "1\n--B"))
	s := settings(f, "")
	f.Fuzz(func(t *testing.T, body string) {
		value, found, err := read(post(body, multipartType), s, "body", "id")
		if err != nil || strings.Contains(strings.ToLower(body), "charset") {
			return
		}
		var theirs []string
		for reader := multipart.NewReader(strings.NewReader(body), "B"); ; {
			part, err := reader.NextPart()
			if err == io.EOF { // A wrapped EOF is a malformed body.
				break
			} else if err != nil {
				return
			}
			if text, _ := io.ReadAll(part); part.FormName() == "id" {
				theirs = append(theirs, string(text))
			}
		}
		agree(t, value, found, theirs)
	})
}

func agree(t *testing.T, ours any, found bool, theirs []string) {
	t.Helper()
	if found != (len(theirs) > 0) || slices.ContainsFunc(theirs, func(value string) bool { return value != ours }) {
		t.Errorf("got %q, %v; Go has %q", ours, found, theirs)
	}
}

func FuzzJSON(f *testing.F) {
	for _, seed := range []string{`{"a":[1,null,{"b":"\u00e9"}]}`, `{"a":1,"a":2}`, `{"a":"1","a":"2"}`, `{"a":"1","A":"2"}`, `{"a":{},"a":{}}`, "[[", `"\ud800"`} {
		f.Add(seed)
	}
	s := settings(f, "")
	f.Fuzz(func(t *testing.T, body string) {
		got := outcome(read(post(body, jsonType), s, "body"))
		strict, err := canon.Decode([]byte(body))
		if want := outcome(strict, true, nil); err == nil && got != want || strings.HasPrefix(got, "unexpected") {
			t.Errorf("got %s; want %s", got, want)
		}
		var theirs struct{ A string }
		if value, _, err := read(post(body, jsonType), s, "body", "a"); err == nil && json.Unmarshal([]byte(body), &theirs) == nil {
			if ours, _ := value.(string); ours != theirs.A {
				t.Errorf("got %q; Go has %q", ours, theirs.A)
			}
		}
	})
}

func FuzzXML(f *testing.F) {
	f.Add(envelope(soap11, "<s:Header><a:Action xmlns:a='addressing'>GetOrder</a:Action></s:Header>"+getOrder))
	f.Add(`<?xml version="1.0" encoding="latin1"?><a b="1">x<!-- -->y<c/><c><![CDATA[z]]></c></a>`)
	for _, seed := range []string{"<!DOCTYPE a><a>&#0;</a>", "<a>&lt;1<!--2--></a>", "<a><!--1--></a>", "<a>1<![CDATA[2]]></a>"} {
		f.Add(seed)
	}
	s := settings(f, "")
	f.Fuzz(func(t *testing.T, body string) {
		for _, name := range []string{"body", "soap"} {
			// XML's 64 levels can be twice as many in JSON.
			if got := outcome(read(post(body, xmlType), s, name)); strings.HasPrefix(got, "unexpected") && !strings.Contains(got, "nested") {
				t.Errorf("%s: %s", name, got)
			}
		}
		value, _, _ := read(post(body, xmlType), s, "body", "a")
		if ours, isText := value.(string); isText && strings.HasPrefix(body, "<a>") && ours != firstNode(body) {
			t.Errorf("got %q; the first node has %q", ours, firstNode(body))
		}
	})
}

// firstNode is the value of the root's first child, as in a DOM.
func firstNode(document string) string {
	decoder := xml.NewDecoder(strings.NewReader(document))
	_, _ = decoder.Token() // the root's start
	switch node, _ := decoder.Token(); node := node.(type) {
	case xml.CharData:
		return string(node)
	case xml.Comment:
		return string(node)
	}
	return ""
}

// FuzzRequest covers the headers that steer parsing. Each variable must be
// either JSON or a refusal, and reading must leave the request as it was.
func FuzzRequest(f *testing.F) {
	f.Add("a.example:80", "/a;x//b?id=1&_method=PUT", formType+"; charset=latin1\nx-forwarded-for: 192.0.2.1, 10.0.0.2", "id=%E9")
	f.Add("[::1]", "/", multipartType+"\n"+gzipEncoding+"\nx-original-url: /", zipped(parts("name=_method", "PUT")))
	f.Add("a", "/%2F", jsonType+"; charset=utf-16\ncookie: a=1\nsoapaction: \"a\"", "\xff\xfe1\x00")
	strict := settings(f, "")
	lax := settings(f, "double_slashes: merge, encoded_slashes: keep, semicolons: strip, method_override: follow, trusted_proxies: [10.0.0.0/8]")
	f.Fuzz(func(t *testing.T, host, target, headers, body string) {
		r := send("POST "+target, body, strings.Split(headers, "\n")...)
		r.Host, r.Source = host, netip.MustParseAddr("10.0.0.1")
		for _, name := range request.Fields {
			for _, s := range []*request.Settings{strict, lax} {
				if got := outcome(read(r, s, name)); strings.HasPrefix(got, "unexpected") && !strings.Contains(got, "nested") {
					t.Errorf("%s: %s", name, got)
				}
			}
		}
		if request.LoggedParams(r, []string{"id"}); !bytes.Equal(r.Body, []byte(body)) {
			t.Error("the body has changed")
		}
	})
}
