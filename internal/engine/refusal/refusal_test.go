package refusal

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

func header(name, value string) pep.Headers { return pep.Headers{{Name: name, Value: value}} }

func render(headers pep.Headers, verdict pep.Verdict) *pep.Reply {
	return Render(headers, &verdict, Status(&verdict))
}

func TestProblemDocument(t *testing.T) {
	got := render(nil, pep.Verdict{
		Code: pep.PDPUnavailable, Detail: "Try\r\nlater", RequestID: "r1",
		Members: map[string]any{"status": 200, "code": "permitted", "more": []any{"a\x7f"}, "bad": "\xff"},
		Response: pep.Headers{
			{Name: "vary", Value: "origin"},
			{Name: "vary", Value: "accept"},
			{Name: "x-split", Value: "a\r\nb: c"},
			{Name: CodeHeader, Value: "permitted"},
			{Name: "content-length", Value: "0"},
		},
	})
	want := &pep.Reply{
		Status: 503,
		Headers: pep.Headers{
			{Name: "content-type", Value: "application/problem+json"},
			{Name: CodeHeader, Value: "pdp_unavailable"},
			{Name: "cache-control", Value: "no-store"},
			{Name: "x-content-type-options", Value: "nosniff"},
			{Name: "vary", Value: "origin"},
			{Name: "vary", Value: "accept"},
			{Name: "retry-after", Value: "1"},
		},
		Body: `{"status":503,"title":"Service Unavailable","code":"pdp_unavailable","detail":"Try  later","request_id":"r1","more":["a\u007f"]}`,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestVerdictWithoutARefusingCodeIsADenial(t *testing.T) {
	for _, code := range []pep.Code{"", pep.Permitted, pep.Public, "a\nb"} {
		if got := render(nil, pep.Verdict{Code: code}); got.Status != 403 || got.Headers.Get(CodeHeader) != "denied" {
			t.Errorf("%q: %+v", code, got)
		}
	}
}

func TestRedirect(t *testing.T) {
	for location, status := range map[string]int{"/login?to=%2F": 302, "/login\r\nset-cookie: a": 401} {
		got := render(nil, pep.Verdict{Code: pep.Unauthenticated, Location: location})
		if got.Status != status || (got.Headers.Get("location") == location) != (status == 302) {
			t.Errorf("%q: %+v", location, got)
		}
	}
}

func TestPageKeepsTextAsText(t *testing.T) {
	got := render(header("accept", "text/html"), pep.Verdict{Code: pep.Denied, Detail: "<script>x</script>", RequestID: `"><b>`})
	for _, part := range []string{`<html lang="en">`, "<title>Access denied</title>", "&lt;script&gt;x", "&#34;&gt;&lt;b&gt;"} {
		if !strings.Contains(got.Body, part) {
			t.Errorf("no %s in %s", part, got.Body)
		}
	}
}

func TestGRPCCallers(t *testing.T) {
	for code, want := range map[pep.Code]string{
		pep.Denied: "7", pep.StepUp: "16", pep.MappingError: "3", pep.TooLarge: "8", pep.Misconfigured: "13", pep.Overloaded: "14",
	} {
		got := render(header("content-type", "application/grpc+proto"), pep.Verdict{Code: code, Detail: "No.", RequestID: "r1"})
		if got.Headers.Get("grpc-status") != want || got.Body != string(code)+": No. (request r1)" {
			t.Errorf("%s: %+v", code, got)
		}
	}
	if got := render(header("content-type", "application/grpc-web"), pep.Verdict{}); got.Headers.Get("grpc-status") != "" {
		t.Errorf("gRPC-Web got %+v", got)
	}
}

func TestPrefersHTML(t *testing.T) {
	for accept, want := range map[string]bool{
		"text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8": true,
		"TEXT/HTML; charset=utf-8":                                        true,
		"text/html, */*":                                                  true,
		"application/json;q=0.5, text/*":                                  true,
		"":                                                                false,
		"*/*":                                                             false,
		"application/json, text/html":                                     false,
		"application/json, text/plain, */*":                               false,
		"text/html;q=0":                                                   false,
		"text/html;q=0.1, */*":                                            false,
		"text/html;q=NaN":                                                 false,
		"text/*, text/html;q=0, application/*":                            false,
	} {
		if got := PrefersHTML(header("accept", accept)); got != want {
			t.Errorf("%q: %v", accept, got)
		}
	}
}

func TestUnwritable(t *testing.T) {
	for name, verdict := range map[string]pep.Verdict{
		"x-crlf": {Set: header("x-crlf", "a\r\n")}, "x-c1": {Set: header("x-c1", "é\u0085")}, "x-latin": {Response: header("x-latin", "\xe9")},
		":path": {Set: header(":path", "/")}, "Content-Length": {Set: header("Content-Length", "1")}, "a,b": {Remove: []string{"a,b"}},
	} {
		if got, found := Unwritable(&verdict); !found || got != name {
			t.Errorf("%s: %q, %v", name, got, found)
		}
	}
	if name, found := Unwritable(&pep.Verdict{Set: header("x-user", "Zoë"), Remove: []string{"x_user", "x.user"}}); found {
		t.Errorf("%s cannot be written", name)
	}
}

func FuzzRender(f *testing.F) {
	f.Add("text/html;q=0.9", "", "a\x00\xff")
	f.Add("", "application/grpc", "\u009b[2J")
	f.Add("*/*", "", "x"+strings.Repeat("é", 3000))
	f.Fuzz(func(t *testing.T, accept, contentType, text string) {
		got := render(append(header("accept", accept), header("content-type", contentType)...), pep.Verdict{
			Code: pep.Denied, Detail: text, RequestID: text, Location: text, Members: map[string]any{text: text}, Response: header("x-any", text),
		})
		written := []string{got.Body}
		for _, h := range got.Headers {
			written = append(written, h.Name, h.Value)
		}
		for _, s := range written {
			if !utf8.ValidString(s) || strings.ContainsFunc(s, unicode.IsControl) {
				t.Errorf("wrote %q", s)
			}
		}
		if _, err := canon.DecodeObject([]byte(got.Body)); err != nil && strings.HasSuffix(got.Headers.Get("content-type"), "json") {
			t.Errorf("%v in %s", err, got.Body)
		}
	})
}
