package request_test

import (
	"compress/gzip"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/pep"
)

// overrides are requests that every app that follows overrides takes for a DELETE.
var overrides = []*pep.Request{
	post("", "x-http-method-override: DELETE"),
	post("", "x-http-method: delete"),
	post("", "x-method-override: DELETE"),
	send("POST /?_method=DELETE", ""),
	send("POST /?a=%&%5F%6dethod=delete", "", "x-http-method: DELETE"),
	post("a=1&_method=delete", formType),
	post(zipped("_method=delete"), formType, gzipEncoding),
	post(parts(`name="_method"`, "delete"), multipartType),
}

// unclearOverrides are those that only some such apps do.
var unclearOverrides = []*pep.Request{
	get("/?_method=DELETE"),
	send("DELETE /", "", "x-http-method-override: GET"),
	post("", "x_http_method_override: DELETE"),
	post("", "x-http-method: DELETE", "x-http-method: GET"),
	send("POST /?_method=DELETE", "_method=POST", formType),
	send("POST /?_method=&_method=DELETE", ""),
	post("_method=DELETE", formType, "x-http-method-override: "),
	post("_method=GET", formType),
	post("", "x-http-method-override: OTHER"),
	send("POST /?.method=DELETE", ""),
	send("POST /?_METHOD=DELETE", ""),
	send("POST /?_method[]=DELETE", ""),
	send("POST /?a=1;_method=DELETE", ""),
	send("POST /?_%u006dethod=DELETE", ""),
	post("_method=DELETE"),
	post(strings.Repeat("a&", 1000)+"_method=DELETE", formType),
	post(compressed(gzip.BestSpeed, "&_method=DELETE&", "a=1"), formType, gzipEncoding),
	post(parts(`name="_method"; filename=""`, "DELETE"), multipartType),
}

// unreadableOverrides are in bodies that no rule could read.
var unreadableOverrides = []*pep.Request{
	post("_method=DELETE", formType+",text/plain"),
	post("_method=DELETE", "content-type: text/plain", formType),
	post("_method=DELETE", formType+" x"),
	post("_method=DELETE", formType+"; charset=nonsense"),
	post("_method=DELETE", formType, "content-encoding: nonsense"),
	post(strings.ReplaceAll(parts(`name="_method"`, "DELETE"), "\r", ""), multipartType),
	post(parts(`name="_\method"`, "DELETE"), multipartType),
	post(parts(`name=a; name='_method'`, "DELETE"), multipartType),
	post(parts(`name*0=_met; name*1=hod`, "DELETE"), multipartType),
	in(pep.BodyCut, post("_method=DELETE&pad=", formType)),
	in(pep.BodyCut, post(parts(`name="_method"`, "DELETE")[:70], multipartType)),
}

func each(requests []*pep.Request, path, want string) (readings []reading) {
	for _, r := range requests {
		readings = append(readings, reading{r, path, want})
	}
	return readings
}

func TestMethodOverrideIsRefused(t *testing.T) {
	for _, requests := range [][]*pep.Request{overrides, unclearOverrides, unreadableOverrides} {
		check(t, "", each(requests, "path", "bad_request: app.method_override"))
	}
	check(t, "", each([]*pep.Request{
		post("_method=post", formType),
		post("_method=&payment_method=card&method=x&q=_method", formType),
		post(`{"_method":"DELETE"}`, jsonType),
		post("%", formType, gzipEncoding),
		post("no parts", multipartType),
		in(pep.BodyUnsent, post("", formType)),
		in(pep.BodyCut, post(parts(`name="f"; filename="a.rb"`, "x = _method + 1")[:80], multipartType)),
	}, "method", `"POST"`))
}

func TestMethodOverrideIsFollowed(t *testing.T) {
	const app = "method_override: follow"
	check(t, app, each(overrides, "method", `"DELETE"`))
	check(t, app, each(unclearOverrides, "method", ambiguous))
	check(t, app, each(unreadableOverrides[:9], "method", bad))
	check(t, app, []reading{
		{post("a=1", formType), "method", `"POST"`},
		{post("", "x-http-method: DELETE,GET"), "method", bad},
		{in(pep.BodyUnsent, post("", jsonType)), "method", `"POST"`},
		{in(pep.BodyUnsent, send("PUT /", "", formType)), "method", `"PUT"`},
		{in(pep.BodyUnsent, post("", formType)), "method", "misconfigured"},
		{in(pep.BodyCut, post("pad=", formType)), "method", "too_large"},
		{in(pep.BodyUnknown, post("", "x-http-method: DELETE")), "body", "misconfigured"},
	})
}

func TestOriginalURL(t *testing.T) {
	check(t, "", []reading{
		{get("/a?b", "x-original-url: /a?b"), "path", `"/a"`},
		{get("/a?b", "x-rewrite-url: http://App.example.com:80/a?b"), "path", `"/a"`},
		{get("/a", "x-original-url: /admin"), "path", ambiguous},
		{get("/a", "x-original-url: /admin/a"), "path", ambiguous},
		{get("/a", "x-original-url: /a?op=delete"), "path", ambiguous},
		{get("/a", "x-original-url: https://other.example.com/a"), "path", ambiguous},
		{get("/a", "x-original-url: https://app.example.com/admin/a"), "path", ambiguous},
		{get("/a", "x-original-url: /admin?://app.example.com/a"), "path", ambiguous},
		{get("/a", "x-original-url: /a", "x_rewrite_url: /admin"), "path", ambiguous},
	})
}
