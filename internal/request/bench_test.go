package request_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

func BenchmarkRead(b *testing.B) {
	r, s, view := plainGet(), settings(b, ""), new(request.View)
	b.ReportAllocs()
	for b.Loop() {
		if err := view.Read(r, s); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkField(b *testing.B) {
	for _, c := range []struct {
		variable, name string
		request        *pep.Request
	}{
		{"query", "sort", plainGet()},
		{"cookies", "JSESSIONID", plainGet()},
		{"headers", "accept", plainGet()},
		{"params", "id", post("op=delete&id=7", formType)},
		{"body", "id", post(`{"op":"delete","id":7}`, jsonType)},
	} {
		s, view := settings(b, ""), new(request.View)
		b.Run(c.variable, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_ = view.Read(c.request, s)
				object, _, _ := view.Field(c.variable)
				if _, found, err := object.(expr.Object).Field(c.name); !found {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkHostile repeats a piece to two sizes. Time is linear if both show
// about the same throughput.
func BenchmarkHostile(b *testing.B) {
	cookie := func(text string) *pep.Request { return get("/", "cookie: "+text) }
	body := func(header, before, after string) func(string) *pep.Request {
		return func(text string) *pep.Request { return post(before+text+after, header) }
	}
	for _, c := range []struct {
		name, piece, path string
		build             func(string) *pep.Request
	}{
		{"path", "25", "path", func(text string) *pep.Request { return get("/%" + text) }},
		{"cookie", "a= ", "cookies id", cookie},
		{"cookie-spaces", " =", "cookies id", func(text string) *pep.Request { return cookie("a" + text) }},
		{"fields", "a&", "params id", body(formType, "", "")},
		{"semicolons", "a;", "params id", body(formType, "", "")},
		{"subscripts", "[a]", "params id", body(formType, "id", "")},
		{"parts", "--B\r\nContent-Disposition: form-data; name=a\r\n\r\n\r\n", "body", body(multipartType, "", "--B--")},
		{"part-header", " name", "body", body(multipartType, "--B\r\nContent-Disposition: form-data; name=a\r\nX:", "\r\n\r\n\r\n--B--")},
		{"no-parts", "content-\r\n\r\n", "body", body(multipartType, "", "")},
		{"json-repeats", `"a":{"b":[]},`, "body", body(jsonType, "{", `"c":0}`)},
		{"xml-repeats", "<a/>", "body", body(xmlType, "<r>", "</r>")},
		{"xml-attributes", ` a=""`, "body", body(xmlType, "<r", "/>")},
	} {
		for _, size := range []int{100_000, 1_000_000} {
			r, s := c.build(strings.Repeat(c.piece, size/len(c.piece))), settings(b, "")
			b.Run(fmt.Sprint(c.name, "/", size), func(b *testing.B) {
				b.SetBytes(int64(size))
				b.ReportAllocs()
				for b.Loop() {
					_, _, _ = read(r, s, strings.Fields(c.path)...)
				}
			})
		}
	}
}
