package request_test

import (
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/request/framework"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

// The tests in e2e/frameworks show that the real frameworks read these requests so.

func TestFormsThatTheAppMayNotRead(t *testing.T) {
	const unread = "ambiguous_request: may not read"
	var manyParts []string
	for range 51 {
		manyParts = append(manyParts, "name=op", "view")
	}
	check(t, "", []reading{
		{send("GET /", "op=view", formType), "params op", "ambiguous_request: app.form_methods"},
		{send("GET /", "op=view", formType), "body op", ambiguous},
		{send("GET /?op=view", "op=view", formType), "params op", `"view"`},
		{send("GET /?op=view", "op=delete", formType), "params op", ambiguous},
		{send("GET /?id=1", "", formType), "query id", `"1"`},
		{send("PUT /", "op=view", formType), "params op", `"view"`},
		{post("op=view"+strings.Repeat("&a", 9999), formType), "params op", `"view"`},
		{post("op=view"+strings.Repeat("&a", 10001), formType), "params op", "too_large: 10000 fields"},
		{get("/?op=view" + strings.Repeat(";a", 10001)), "query x", "too_large: 10000 fields"},
		{send("POST /?"+strings.Repeat("a&", 1000), "op=view", formType), "params op", "ambiguous_request: after 1000"},
		{get("/?" + strings.Repeat("a&", 1000) + "id=1"), "params_all id", "ambiguous_request: after 1000"},
		{post("op=view&a=\xff", formType), "params op", unread},
		{post("op=view", "content-type: Application/x-www-form-urlencoded"), "params op", unread},
		{post(parts("name=op", "view"), "content-type: multipart/mixed; boundary=B"), "params op", unread},
		{post("op=view", formType+"; charset=utf-8;"), "params op", unread},
		{post("op=view", formType, "content_type: text/plain"), "params op", ambiguous},
	})
	check(t, "framework: php", []reading{
		{send("PUT /", "op=view", formType), "params op", "ambiguous_request: app.form_methods"},
		{post(zipped("op=view"), formType, gzipEncoding), "params op", unread},
	})
	check(t, "framework: php, form_methods: [PUT]", []reading{{send("PUT /", "op=view", formType), "params op", `"view"`}})
	check(t, "framework: express", []reading{{post(zipped("op=view"), formType, gzipEncoding), "params op", `"view"`}})
	check(t, "framework: django", []reading{
		{post("op=view", formType), "params op", unread},
		{post("op=view", formType, "content-length: 7"), "params op", `"view"`},
	})
	check(t, "framework: servlet", []reading{
		{post(parts(manyParts[2:]...), multipartType), "params op", `"view"`},
		{post(parts(manyParts...), multipartType), "params op", unread},
	})
	check(t, "framework: flask", []reading{
		{post(parts("name=op", "view", `name=f; filename="é"`, "x"), multipartType), "params op", `"view"`},
		{post(parts("name=op", "view", "name=f; filename=\"\xe9\"", "x"), multipartType), "params op", unread},
	})
	check(t, "framework: rails", []reading{{in(pep.BodyUnsent, send("POST /?op=view", "")), "params op", "misconfigured"}})
}

func TestBodyAndQuery(t *testing.T) {
	check(t, "", []reading{
		{send("POST /?id=2", "id=1", formType), "body id", ambiguous},
		{send("POST /?id=2", "id=1", formType), "body", ambiguous},
		{send("POST /?id=2", "a=1", formType), "body id", "ambiguous_request: request.params"},
		{send("POST /?id=1&b=2", "id=1", formType), "body id", `"1"`},
		{send("POST /?id=2", `{"id":1}`, jsonType), "body id", `1`},
	})
	check(t, "query_and_form: separate", []reading{{send("POST /?id=2", "id=1", formType), "body id", `"1"`}})
	check(t, "framework: rails", []reading{
		{send("POST /?id=2", `{"id":1}`, jsonType), "body id", ambiguous},
		{send("POST /?id=1", `{"id":1}`, jsonType), "body", `{"id":1}`},
		{send("POST /?a[c]=2", `{"a":{"b":1}}`, jsonType), "body a b", ambiguous},
		{send("POST /?a[c]=2", "a[b]=1", formType), "params a[b]", "ambiguous_request: only one of the two"},
	})
}

func TestMergedJSON(t *testing.T) {
	json := func(target, text string) *pep.Request { return send("POST "+target, text, jsonType) }
	for _, app := range []string{"framework: rails", "framework: laravel"} {
		check(t, app, []reading{
			{json("/?op=view", `{"op":"delete"}`), "params op", ambiguous},
			{json("/?op=view", `{"op":"delete"}`), "query op", ambiguous},
			{json("/?op=view", `{"op":null}`), "params op", ambiguous},
			{json("/?op=view", `{"op":{}}`), "query op", ambiguous},
			{json("/", `{"op":"delete"}`), "query op", ambiguous},
			{json("/", `{"op":["delete"]}`), "params op", ambiguous},
			{json("/", `{"op":"a","op":"b"}`), "params op", ambiguous},
			{json("/", "\ufeff"+`{"op":"view"}`), "params op", ambiguous},
			{json("/?op=view", `{"op"`), "params op", bad},
			{json("/?op=view", `{"a":[{"op":1}]}`), "params op", `"view"`},
			{json("/?op=view", `[1]`), "params op", `"view"`},
			{json("/?id=7", `{"id":7}`), "params id", `"7"`},
			{json("/", `{"op":null}`), "params op", absent},
			{json("/", `{"a":{"b":true,"c":2}}`), "params a[b]", `"true"`},
			{json("/", `{"id":[1,"2"]}`), "params_all id", `["1","2"]`},
			{json("/", `{"":{"op":"view"}}`), "params", ambiguous},
			{json("/", `{"":{"op":"view"}}`), "params op", absent},
			{json("/?q=1", `{"a":{"b":[2]},"c":null}`), "params", `{"a[b][0]":"2","q":"1"}`},
			{json("/?op=view", `{"a":[`+strings.Repeat("1,", 20000)+`1]}`), "params op", `"view"`},
			{json("/", `{"`+strings.Repeat("n", 100<<10)+`":[`+strings.Repeat("1,", 20)+`1]}`), "params", "too_large"},
			{in(pep.BodyUnsent, send("PUT /?op=view", "", jsonType)), "query op", "misconfigured"},
		})
	}
}

func TestParametersAsFrameworksBindThem(t *testing.T) {
	check(t, "framework: php", []reading{
		{get("/?op=view", "cookie: op=delete"), "params op", "ambiguous_request: cookie"},
		{get("/", "cookie: op=delete"), "query op", "ambiguous_request: cookie"},
		{get("/?op=view", "cookie: op=view; sid=1"), "params op", `"view"`},
	})
	check(t, "framework: spring", []reading{
		{get("/", "op: delete"), "params op", "ambiguous_request: header"},
		{get("/", "user-id: 2"), "query userId", "ambiguous_request: header"},
		{get("/", "from: a@example.com"), "params from", absent},
		{get("/?id=1,+2"), "params_all id", `["1","2"]`},
		{get("/?id=1,2"), "params id", `"1,2"`},
		{send("POST /?op=view", "op=view", formType), "params op", "ambiguous_request: twice"},
		{send("POST /?op=view", "op=view", formType), "query op", ambiguous},
	})
	check(t, "framework: laravel", []reading{
		{get("/?op=+delete%0A"), "params op", `"delete"`},
		{get("/index.phpadmin"), "path", ambiguous},
		{post(zipped(`{"a":1}`), jsonType, gzipEncoding), "body a", ambiguous},
		{get("/", "cookie: "+strings.Repeat("a=1; ", 1000)+"id=1"), "cookies id", "too_large"},
		{get("/?op=%C2%A0delete"), "params op", "ambiguous_request: invisible"},
		{post(`{"a":[{"b":" 1"}]}`, jsonType), "body a 0 b", `"1"`},
		{post(`{"a":[{"b":" 1"}]}`, jsonType), "body", `{"a":[{"b":"1"}]}`},
	})
	check(t, "framework: aspnet", []reading{
		{get("/?Id=1"), "params id", `"1"`},
		{get("/?id=+"), "params id", `""`},
		{get("/?=1"), "params id", "ambiguous_request: without a name"},
		{send("POST /?id=1", "a=%00", formType), "query id", "ambiguous_request: without any parameter"},
		{send("POST /?id=1", strings.Repeat("%6E", 683)+"=1", formType), "query id", "ambiguous_request: without any parameter"},
		{send("GET /?id=1", "", formType), "query id", `"1"`},
		{get("/", "cookie: a=1", "cookie: id=2"), "cookies id", ambiguous},
		{get("/", "cookie: a=1", "cookie: id=2"), "cookies", ambiguous},
		{get("/", "cookie: id =2"), "cookies id", ambiguous},
		{get("/?Id=1&ID=2"), "params_all id", `["1","2"]`},
		{get("/?Id=1&id=1"), "params id", ambiguous},
	})
	check(t, "", []reading{
		{get("/?op=view", "cookie: op=delete", "op: delete"), "params op", `"view"`},
		{get("/?id=1&[id]x=2"), "params_all id", ambiguous},
		{get("/?[op=delete"), "params", ambiguous},
	})
}

func TestCookieValues(t *testing.T) {
	for app, want := range map[string][4]string{
		"":                   {ambiguous, `"a+b%40"`, `"a"`, ambiguous},
		"framework: php":     {`"secret"`, `"a+b@"`, `"\"a\""`, ambiguous},
		"framework: rails":   {`"secret"`, `"a b@"`, `"\"a\""`, ambiguous},
		"framework: express": {`"secret"`, `"a+b@"`, `"a"`, ambiguous},
		"framework: django":  {`"%73ecret"`, `"a+b%40"`, `"a"`, ambiguous},
	} {
		for i, value := range []string{"%73ecret", "a+b%40", `"a"`, `"\163ecret"`} {
			check(t, app, []reading{{get("/", "cookie: tenant="+value), "cookies tenant", want[i]}})
		}
	}
}

func TestCharsetLabels(t *testing.T) {
	const latin1 = "; charset=iso-8859-1"
	check(t, "", []reading{
		{get("/?op=view&+AG8-p=delete", "content-type: text/plain; charset=utf-7"), "query op", "ambiguous_request: charset"},
		{get("/?op=view", "content-type: text/plain; charset=utf-8; charset=utf-7"), "query op", bad},
		{send("POST /?op=view", "", xmlType+"; charset=utf-16"), "query op", `"view"`},
		{send("POST /?op=%C3%A9", "", "content-type: text/plain"+latin1), "query op", `"é"`},
		{post("a=%C3%A9&b=1", formType+latin1), "body a", "ambiguous_request: charset"},
		{post("a=%C3%A9&b=1", formType+latin1), "body b", `"1"`},
		{post(`{"a":"é"}`, jsonType+latin1), "body a", ambiguous},
		{post("<a>é</a>", xmlType+latin1), "body a", ambiguous},
		{post(parts("name=a\r\nContent-Type: text/plain"+latin1, "é"), multipartType), "body a", ambiguous},
		{post(parts("name=_charset_", "iso-8859-1", "name=a", "é"), multipartType), "body a", ambiguous},
		{post(parts("name=_charset_", "UTF-8", "name=a", "é"), multipartType), "body a", `"é"`},
	})
	check(t, "framework: django", []reading{
		{send("POST /?op=view", "", xmlType+"; charset=utf-16"), "query op", ambiguous},
		{send("POST /?op=%C3%A9", "", "content-type: text/plain"+latin1), "query op", ambiguous},
	})
	check(t, "framework: go", []reading{
		{get("/?op=view", "content-type: text/plain; charset=utf-7"), "query op", `"view"`},
		{post("a=%E9", formType+latin1), "body a", ambiguous},
		{post(parts("name=a", "\ufeff1"), multipartType), "body a", ambiguous},
		{post(strings.TrimSpace(parts("name=a", "1"))+"\n", multipartType), "body a", ambiguous},
	})
	check(t, "framework: servlet", []reading{{post("a=%C3%A9", formType+latin1), "body a", `"Ã©"`}})
}

func TestOrdinaryForms(t *testing.T) {
	const qt = "boundary_.oOo._MTIzNA=="
	one := parts(`name="id"`, "1")
	check(t, "", each([]*pep.Request{
		post(parts(`name="f"; filename="x='1'.png"`, "", `name="id"`, "1"), multipartType),
		post("[0].name=a&[0].id=2&id=1", formType),
		post(strings.ReplaceAll(one, "--B", "--"+qt), `content-type: multipart/form-data; boundary="`+qt+`"`),
	}, "body id", `"1"`))
	check(t, "", []reading{
		{post("a[0].id=1&a[0].name=b&a[1].id=2", formType), "body a[0].id", `"1"`},
		{post("Content-Disposition: form-data; name=id\r\n\r\n2\r\n"+one, multipartType), "params id", bad},
		{post(strings.ReplaceAll(one, "--B", "--boundary_=A"), `content-type: multipart/form-data; Boundary="boundary_=A"`), "params id", bad},
		{post(parts(`name=""; filename="id"`, "2"), multipartType), "params id", bad},
		{post(parts(`x='; name="id"`, "1"), multipartType), "params id", ambiguous},
	})
}

func TestRemediesAreSafeWithTheFramework(t *testing.T) {
	for _, name := range framework.Names() {
		s := settings(t, "framework: "+name)
		if len(s.Warnings) > 0 {
			t.Errorf("%s warns of its own defaults: %v", name, s.Warnings)
		}
		for _, r := range []*pep.Request{
			get("/a//b"), get("/a%2Fb"), get("/a%5Cb"), get("/%E9"), get("/a;b"),
			post("", "x-http-method: DELETE"), post("", "x-http-method: GET"), send("POST /?id=1", "id=2", formType),
		} {
			for _, remedy := range regexp.MustCompile(`app\.(\w+: \w+) would`).FindAllStringSubmatch(outcome(read(r, s, "query", "id")), -1) {
				mended := settings(t, "framework: "+name+", "+remedy[1])
				if _, _, err := read(r, mended, "query", "id"); err != nil || len(mended.Warnings) > 0 {
					t.Errorf("%s: %s for %s gives %v, %v", name, remedy[1], r.Target, err, mended.Warnings)
				}
			}
		}
	}
}

func TestAParsedFormIsSmall(t *testing.T) {
	fill := func(piece string) string { return strings.Repeat(piece, (maxBody-64)/len(piece)) }
	onePart := strings.TrimSuffix(parts("name=%41", ""), "--B--\r\n")
	for name, r := range map[string]*pep.Request{
		"short fields":           post("_method=POST"+fill("&a"), formType),
		"semicolons":             post(fill("a;"), formType),
		"no type":                post(fill("&aaaaaaaaaaaaaaaa")),
		"as many as are allowed": post(fill("&+;"+strings.Repeat("\x80", 320)), formType+"; charset=windows-1252"),
		"gzip":                   post(zipped(fill("&a")), formType, gzipEncoding),
		"too many parts":         post(fill(onePart)+"--B--\r\n", multipartType),
		"parts":                  post(fill(onePart[:len(onePart)-2]+strings.Repeat("x", 60)+"\r\n")+"--B--\r\n", multipartType),
	} {
		s, view := settings(t, ""), new(request.View)
		before := liveBytes()
		if err := view.Read(r, s); err != nil {
			t.Fatal(err)
		}
		params, _, _ := view.Field("params")
		for range 33 { // So many reads build the index.
			_, _, _ = expr.Field(params, "id[x]")
		}
		if size := liveBytes() - before; size > 8*maxBody {
			t.Errorf("%s: a form of 1 MiB holds %d bytes", name, size)
		}
		runtime.KeepAlive(view)
	}
}

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestASuffixIsTheFormatParameter(t *testing.T) {
	check(t, "framework: rails", []reading{
		{get("/report.csv"), "params format", `"csv"`},
		{get("/report.csv"), "params_all format", `["csv"]`},
		{get("/report.csv?format=csv"), "query format", `"csv"`},
		{get("/report.csv?format=html"), "params format", ambiguous},
		{get("/report.csv?format=html"), "query format", "ambiguous_request: suffix"},
		{get("/report.csv"), "query format", "ambiguous_request: request.params"},
		{get("/report?format=html"), "params format", `"html"`},
	})
	check(t, "framework: sinatra", []reading{{get("/report.csv"), "params format", absent}})
}

func TestTheQueryBesideALabel(t *testing.T) {
	const utf16 = jsonType + "; charset=utf-16le"
	check(t, "", []reading{
		{send("POST /?op=view", "", utf16), "query op", `"view"`},
		{send("POST /?op=view&o%00p%00=x%00", "", utf16), "query op", ambiguous},
		{send("GET /?op=view", "", utf16), "query op", ambiguous},
		{send("POST /?op=view", "{}", jsonType+"; charset=utf-8; charset=UTF-8"), "query op", `"view"`},
		{send("POST /?op=view", "{}", jsonType+",charset=utf-8"), "query op", `"view"`},
		{send("POST /?op=view", "{}", jsonType+"; charset=utf-8; charset=utf-7"), "query op", bad},
		{send("POST /?op=view", "{}", jsonType+"; charset=utf-8-sig"), "query op", ambiguous},
	})
}
