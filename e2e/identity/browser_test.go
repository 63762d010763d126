package identity

import (
	"cmp"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

const wantsPage = "Accept: text/html,application/xhtml+xml,*/*;q=0.8"

// browser keeps cookies and follows redirects. It reaches every host under .test
// through one proxy, as if a balancer in front of that had ended TLS.
type browser struct {
	proxy rig.Client
	jar   *cookiejar.Jar
	// at is the address of the last request.
	at *url.URL
}

func newBrowser(proxy rig.Client) *browser {
	jar, _ := cookiejar.New(nil)
	return &browser{proxy: proxy, jar: jar, at: &url.URL{}}
}

// through returns the same browser behind another proxy.
func (b *browser) through(proxy rig.Client) *browser { return &browser{proxy, b.jar, b.at} }

// secure makes the jar treat loopback as browsers do.
func secure(address *url.URL) *url.URL {
	return &url.URL{Scheme: "https", Host: address.Host, Path: address.Path}
}

// cookies is the Cookie header for an address.
func (b *browser) cookies(address string) string {
	parsed, _ := url.Parse(address)
	var pairs []string
	for _, cookie := range b.jar.Cookies(secure(parsed)) {
		pairs = append(pairs, cookie.Name+"="+cookie.Value)
	}
	return strings.Join(pairs, "; ")
}

// send makes one request. A body is that of a form.
func (b *browser) send(t *testing.T, method, address, body string, headers ...string) *rig.Response {
	t.Helper()
	next, err := b.at.Parse(address)
	rig.Must(t, err)
	b.at = next
	if cookies := b.cookies(next.String()); cookies != "" {
		headers = append(headers, "Cookie: "+cookies)
	}
	if body != "" {
		headers = append(headers, "Content-Type: application/x-www-form-urlencoded")
	}
	client := rig.Client{Addr: next.Host}
	if strings.HasSuffix(next.Hostname(), ".test") {
		client = b.proxy
	}
	response := client.Do(t, rig.Request{Method: method, Host: next.Host, Target: next.RequestURI(), Headers: headers, Body: body})
	for _, line := range response.Header.Values("Set-Cookie") {
		if len(line) > 4096 {
			t.Errorf("a browser would drop a cookie of %d bytes", len(line))
		}
	}
	b.jar.SetCookies(secure(next), (&http.Response{Header: response.Header, Body: io.NopCloser(nil)}).Cookies())
	return response
}

// step navigates to an address, and follows no redirect.
func (b *browser) step(t *testing.T, address string, headers ...string) *rig.Response {
	t.Helper()
	return b.send(t, http.MethodGet, address, "", append(headers, wantsPage)...)
}

// redirect is a step that must be redirected, and never reach the app.
func (b *browser) redirect(t *testing.T, address string) string {
	t.Helper()
	response := b.step(t, address)
	if response.Status != http.StatusFound || response.Seen != nil {
		t.Fatalf("%s gives no redirect: %s", address, response)
	}
	return response.Header.Get("Location")
}

// open navigates to an address, and follows redirects as far as browsers do.
func (b *browser) open(t *testing.T, address string, headers ...string) *rig.Response {
	t.Helper()
	for range 20 {
		response := b.step(t, address, headers...)
		if response.Status != http.StatusFound {
			return response
		}
		address = cmp.Or(response.Header.Get("Location"), "nowhere:")
	}
	t.Fatalf("too many redirects, the last to %s", address)
	return nil
}

func queryOf(address string) url.Values {
	_, query, _ := strings.Cut(address, "?")
	values, _ := url.ParseQuery(query)
	return values
}

func expectUser(t *testing.T, response *rig.Response, user string) *rig.Seen {
	t.Helper()
	seen := response.Passed(t)
	if got := seen.Header.Get("X-User"); got != user {
		t.Errorf("the app took the user for %q, want %q", got, user)
	}
	return seen
}
