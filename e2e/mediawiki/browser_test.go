//go:build extended

package mediawiki

import (
	"context"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// browser is a Chromium with a profile of its own, which reaches only loopback.
type browser struct {
	*testing.T
	tab    context.Context
	origin string
}

func (s *site) newBrowser(t *testing.T) *browser {
	t.Helper()
	allocator, stop := chromedp.NewExecAllocator(t.Context(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(rig.Tool(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(rig.Patience),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(stop)
	tab, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)
	tab, stop = context.WithTimeout(tab, 10*rig.Patience)
	t.Cleanup(stop)
	return &browser{t, tab, s.origin}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	_, err := chromedp.Run(b.tab, chromedp.Steps(steps...))
	rig.Must(b, err)
}

func (b *browser) open(target string) {
	b.Helper()
	b.do(chromedp.Navigate(b.origin + target))
}

// sees waits for a page that has loaded, and whose address and text have all of these texts. It returns both.
func (b *browser) sees(texts ...string) (page string) {
	b.Helper()
	for end := time.Now().Add(rig.Patience); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		// The script fails while one page gives way to the next.
		page, _ = chromedp.Run(b.tab, chromedp.Evaluate[string](`document.readyState == "complete" ? location.href + "\n" + document.body.innerText : ""`))
		missing := false
		for _, text := range texts {
			missing = missing || !strings.Contains(page, text)
		}
		if !missing {
			return page
		}
	}
	b.Fatalf("the browser never showed %q, but:\n%.1500s", texts, page)
	return ""
}

// submit gives values to the fields with these ids, and presses the button that the selector finds.
func (b *browser) submit(button string, fields map[string]string) {
	b.Helper()
	var script strings.Builder
	for id, value := range fields {
		fmt.Fprintf(&script, "document.getElementById(%q).value = %q;", id, value)
	}
	fmt.Fprintf(&script, "document.querySelector(%q).click()", button)
	b.do(chromedp.Evaluate[chromedp.Void](script.String()))
}

const loginPage = "Sign in to your account"

func (b *browser) logIn(user string) {
	b.Helper()
	b.sees(loginPage)
	b.submit("#kc-login", map[string]string{"username": user, "password": "secret"})
}

// oneTimeCode is what an authenticator with this seed shows now, by RFC 6238.
func oneTimeCode(seed string) string {
	mac := hmac.New(sha1.New, []byte(seed))
	mac.Write(binary.BigEndian.AppendUint64(nil, uint64(time.Now().Unix()/30)))
	sum := mac.Sum(nil)
	return fmt.Sprintf("%06d", binary.BigEndian.Uint32(sum[sum[len(sum)-1]&15:])&0x7fffffff%1_000_000)
}
