package envoy_test

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	uploadType = "multipart/form-data; boundary=cut"
	lastLine   = "--cut--\r\n"
)

const uploadRules = preamble + `
defaults:
  max_body: 64KiB
  headers: {x-user: $token.sub}
  evaluation: {resource: {type: folder, id: $request.params.folder}}
rules:
  - match: {path: /upload}
  - match: {path: /upload, params: {op: purge}}
    access: deny
  - match: {path: /large}
    max_body: 3MiB
  - match: {path: /named}
    evaluation: {resource: {type: folder, id: fixed}}
    headers: {x-name: "$request.params.?name.orValue('none')"}
    response_headers: {x-checked: "yes"}
`

func field(name, value string) string {
	return fmt.Sprintf("--cut\r\nContent-Disposition: form-data; name=%q\r\n\r\n%s\r\n", name, value)
}

func file(name string, size int) string {
	return fmt.Sprintf("--cut\r\nContent-Disposition: form-data; name=%q; filename=\"a.bin\"\r\n\r\n%s\r\n", name, strings.Repeat("\r\n--cu\xff", size/7))
}

// uploads is a stack under ext_proc, with an Envoy that fails open.
type uploads struct {
	*rig.Stack
	// completed and broken count the bodies that the app has read to their end, and those cut off.
	completed, broken atomic.Int32
}

func startUploads(t *testing.T, env rig.Env) *uploads {
	t.Helper()
	u := &uploads{Stack: rig.Start(t, rig.Options{Rules: uploadRules, Env: env, Envoy: rig.EnvoyOptions{ExtProc: true, FailOpen: true}})}
	u.PDP.Decide(func(q authzen.Request) rig.Decision { return rig.Decision{Permit: q.Resource.ID != "secret"} })
	u.App.HandleFunc(func(_ http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(io.Discard, r.Body); err != nil {
			u.broken.Add(1)
		} else {
			u.completed.Add(1)
		}
	})
	return u
}

// senders sends one body in each way that it can be framed.
func (u *uploads) senders(t *testing.T) map[string]func(target, body string) *rig.Response {
	alice := u.Bearer(t, "alice")
	return map[string]func(target, body string) *rig.Response{
		"with a length": func(target, body string) *rig.Response { return u.Post(t, target, uploadType, body, alice) },
		"chunked": func(target, body string) *rig.Response {
			return u.Post(t, target, uploadType, chunk(body)+chunk(""), alice, "Transfer-Encoding: chunked")
		},
		"over HTTP/2": func(target, body string) *rig.Response {
			return u.DoHTTP2(t, rig.Request{Method: "POST", Target: target, Headers: []string{"Content-Type: " + uploadType, alice}, Body: body})
		},
	}
}

func TestALargeUploadStreamsWhileItsFieldsConfirmTheVerdict(t *testing.T) {
	t.Parallel()
	u := startUploads(t, rig.Env{"PEP_CACHE_TTL": "1h", "PEP_CACHE_DENY_TTL": "1h"}) // The calls are counted.
	body := field("folder", "mine") + file("first", 3<<20) + field("note", strings.Repeat("n", 60<<10)) + file("second", 0) + field("folder", "mine") + lastLine
	for name, send := range u.senders(t) {
		got := send("/upload?folder=mine", body)
		seen := got.Passed(t)
		if line := u.Logged(t, got); seen.Body != body || seen.Header.Get("X-User") != "alice" || line.Code != pep.Permitted {
			t.Errorf("%s: the app got %d of %d bytes with %v, and the log has %s", name, len(seen.Body), len(body), seen.Header, line.Text)
		}
		if length := seen.Header.Get("Content-Length"); name == "with a length" && length != fmt.Sprint(len(body)) {
			t.Errorf("the app got the length %q", length)
		}
		if got := send("/named", body); got.Passed(t).Header.Get("X-Name") != "none" || got.Header.Get("X-Checked") != "yes" {
			t.Errorf("%s: the app got %v, and the client %v", name, got.Seen.Header, got.Header)
		}
		// Within the limit the fields decide, as they do under ext_authz.
		send("/upload", field("folder", "mine")+file("small", 100)+lastLine).Passed(t)
		send("/upload", field("folder", "secret")+file("small", 100)+lastLine).Refused(t, pep.Denied)
	}
	if calls := len(u.PDP.Calls()); calls != 3 || u.broken.Load() != 0 {
		t.Errorf("the PDP was called %d times, and %d bodies were cut off", calls, u.broken.Load())
	}
}

func TestAnUploadThatPausesReachesTheAppAsFarAsItHasCome(t *testing.T) {
	t.Parallel()
	for path, size := range map[string]int{"/upload": 70 << 10, "/large": 3<<20 + 10<<10} {
		u := startUploads(t, nil)
		answer := stall(t, u.PDP)
		first, second := field("folder", "mine")+file("first", size), file("second", 20<<10)
		head := "POST %s?folder=mine HTTP/1.1\r\nHost: app\r\nTransfer-Encoding: chunked\r\nContent-Type: %s\r\n%s\r\n\r\n"
		conn := u.Open(t, fmt.Sprintf(head, path, uploadType, u.Bearer(t, "alice"))+chunk(first))
		rig.Eventually(t, "the PDP to be asked", func() bool { return len(u.PDP.Calls()) > 0 })

		// The second piece reaches Envoy while the check of the first one waits.
		_, err := io.WriteString(conn, chunk(second))
		rig.Must(t, err)
		rig.Eventually(t, "Envoy to have read it", func() bool { return rig.BytesFromClients(t, u.Envoy) > len(first+second) })
		answer()
		rig.Eventually(t, "the app to get both pieces", func() bool { return conn.Seen() != nil && len(conn.Seen().Body) > len(first+second)-100 })
		_, err = io.WriteString(conn, chunk(lastLine)+chunk(""))
		rig.Must(t, err)
		if body := conn.Response(t).Passed(t).Body; body != first+second+lastLine {
			t.Errorf("%s: the app got %d of %d bytes", path, len(body), len(first+second+lastLine))
		}
	}
}

func TestAFieldThatWouldChangeTheVerdictBreaksTheUploadOff(t *testing.T) {
	t.Parallel()
	u := startUploads(t, nil)
	for name, c := range map[string]struct {
		target, rest string
		code         pep.Code
	}{
		"another resource":      {"", field("folder", "secret") + lastLine, pep.AmbiguousRequest},
		"another spelling":      {"", field("folder[]", "secret") + lastLine, pep.AmbiguousRequest},
		"another rule":          {"", field("op", "purge") + file("more", 1<<20) + lastLine, pep.AmbiguousRequest},
		"another header":        {"/named", field("name", "secret") + lastLine, pep.AmbiguousRequest},
		"another method":        {"", field("_method", "DELETE") + lastLine, pep.BadRequest},
		"a file as a field":     {"", file("folder", 1<<20) + lastLine, pep.AmbiguousRequest},
		"a field past the end":  {"", lastLine + field("folder", "secret") + lastLine, pep.BadRequest},
		"bare line feeds":       {"", strings.ReplaceAll(field("folder", "secret"), "\r", "") + lastLine, pep.BadRequest},
		"no end":                {"", strings.TrimSuffix(field("folder", "secret"), "\r\n"), pep.BadRequest},
		"a field past max_body": {"", field("note", strings.Repeat("secret", 20<<10)) + lastLine, pep.TooLarge},
	} {
		target, start := cmp.Or(c.target, "/upload?folder=mine"), field("folder", "mine")+file("first", 300<<10)
		// This client waits until the app is reading, and the others send all at once.
		head := "POST %s HTTP/1.1\r\nHost: app\r\nContent-Length: %d\r\nContent-Type: %s\r\n%s\r\n\r\n"
		conn := u.Open(t, fmt.Sprintf(head, target, len(start+c.rest), uploadType, u.Bearer(t, "alice"))+start)
		rig.Eventually(t, "the app to get the start", func() bool { return conn.Seen() != nil && len(conn.Seen().Body) > 200<<10 })
		_, _ = io.WriteString(conn, c.rest) // Envoy may stop reading before the end.
		responses := []*rig.Response{conn.Response(t)}
		for _, send := range u.senders(t) {
			responses = append(responses, send(target, start+c.rest))
		}
		for _, got := range responses {
			if line := u.Logged(t, got); got.Code() != c.code || line.Code != c.code || line.Status != got.Status {
				t.Errorf("%s: got %s, and the log has %s", name, got, line.Text)
			}
		}
		rig.Eventually(t, "the app to stop reading", func() bool { return int(u.broken.Load()+u.completed.Load()) == len(u.App.Seen()) })
		for _, seen := range u.App.Seen() {
			if !strings.HasPrefix(start, seen.Body) || u.completed.Load() > 0 {
				t.Fatalf("%s: the app got %d bytes that end in %q", name, len(seen.Body), seen.Body[max(0, len(seen.Body)-100):])
			}
		}
	}
}

func TestAnyOtherUploadIsBoundByMaxBody(t *testing.T) {
	t.Parallel()
	u := startUploads(t, nil)
	alice, large := u.Bearer(t, "alice"), field("folder", "mine")+file("first", 200<<10)+lastLine
	for _, send := range u.senders(t) {
		send("/upload", large).Refused(t, pep.TooLarge)
		send("/upload?folder=secret", large).Refused(t, pep.TooLarge)
	}
	u.Post(t, "/upload?folder=mine", uploadType, field("op", "purge")+large, alice).Refused(t, pep.AmbiguousRequest)
	u.Post(t, "/upload?folder=mine", uploadType, large).Refused(t, pep.Unauthenticated)
	u.Post(t, "/upload?folder=mine", uploadType, gzipped(large), alice, "Content-Encoding: gzip").Refused(t, pep.TooLarge)
	u.Post(t, "/upload?folder=mine", formType, strings.Repeat("a", 200<<10), alice).Refused(t, pep.TooLarge)
}

func TestShadowModeBreaksNoUploadOff(t *testing.T) {
	t.Parallel()
	u := startUploads(t, rig.Env{"PEP_MODE": "shadow"})
	body := file("first", 2<<20) + field("folder", "secret") + file("second", 2<<20) + lastLine
	for way, send := range u.senders(t) {
		for target, code := range map[string]pep.Code{"/upload?folder=mine": pep.AmbiguousRequest, "/upload": pep.TooLarge} {
			got := send(target, body)
			if line := u.Logged(t, got); got.Passed(t).Body != body || line.Code != code || line.Enforced {
				t.Errorf("%s %s: the app got %d of %d bytes, and the log has %s", target, way, len(got.Seen.Body), len(body), line.Text)
			}
		}
	}
}

func TestAnUploadThatEndsEarlyHasOneLogLine(t *testing.T) {
	t.Parallel()
	u := startUploads(t, nil)
	head := " HTTP/1.1\r\nHost: app\r\nContent-Length: 9000000\r\nContent-Type: " + uploadType + "\r\n" + u.Bearer(t, "alice") + "\r\n\r\n" + file("first", 1000)
	conn := u.Open(t, "POST /upload?folder=mine"+head)
	rig.Eventually(t, "the app to get the start", func() bool { return conn.Seen() != nil })
	rig.Must(t, conn.Close())
	rig.Eventually(t, "the app to find the body cut off", func() bool { return u.broken.Load() == 1 })

	u.App.HandleFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInsufficientStorage) })
	if got := u.Open(t, "POST /named"+head).Response(t); got.Status != http.StatusInsufficientStorage || got.Header.Get("X-Checked") != "yes" {
		t.Errorf("an app that answers early gives %s with %v", got, got.Header)
	}
	u.Server.Stop()
	if lines := u.Server.Log(t, 2); len(lines) != 2 || slices.ContainsFunc(lines, func(line rig.LogLine) bool { return line.Code != pep.Permitted }) {
		t.Errorf("the log has %v", lines)
	}
}
