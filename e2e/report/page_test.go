//go:build extended

// Package report opens the page of `report --html` in Chromium. To look at it:
//
//	go test -tags extended ./e2e/report -artifacts -outputdir DIR
package report

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/observe"
	"github.com/authzen-pep/authzen-pep/internal/observe/decisionlog"
	"github.com/authzen-pep/authzen-pep/pep"
)

const markup = `"><img src=x onerror=document.title=1></script>`

const rules = `
version: 1
rules:
  - {name: read-order, match: {path: "/orders/{id}"}}
  - {name: yearly-export, match: {path: /export}}
`

// week makes up a shop's decision log, with an outage on the fourth day.
func week() string {
	kinds := []struct {
		perMille             int
		rule, path, subjects string
		code                 pep.Code
		enforced             bool
		problem              string
	}{
		{400, "read-order", "/orders/%d", "alice,bob,dave,erin", pep.Permitted, false, ""},
		{25, "read-order", "/orders/%d", "carol,billing-job," + markup, pep.Denied, false, ""},
		{250, "assets", "/static/%d.png", "", pep.Public, false, ""},
		{150, "search", "/search/%d", "alice,bob,carol", pep.Permitted, false, ""},
		{100, "checkout", "/cart/%d", "alice,bob,erin", pep.Permitted, true, ""},
		{10, "checkout", "/cart/%d", "", pep.Unauthenticated, true, "The request has no credential."},
		{20, "admin", "/admin/%d", "alice", pep.Permitted, false, ""},
		{20, "admin", "/admin/%d", "bob,bob,bob,carol,dave,erin,frank,grace,heidi,ivan,judy,oscar,peggy", pep.Denied, false, ""},
		{1, "refund", "/refunds/%d", "alice", pep.Permitted, false, ""},
		{10, "", "/invoices/%d/pdf", "dave", pep.NoRule, false, ""},
		{4, "", "/%d;" + markup + strings.Repeat("x", 150), "", pep.BadRequest, false, "the path has a semicolon"},
	}
	random := rand.New(rand.NewPCG(1, 2))
	var lines []byte
	for minute := range 7 * 24 * 60 {
		at := time.Date(2026, 1, 12, 0, minute, 0, 0, time.UTC)
		for _, kind := range kinds {
			if random.IntN(600+250*max(at.Hour()-13, 13-at.Hour())) >= kind.perMille {
				continue
			}
			subjects := strings.Split(kind.subjects, ",")
			record := observe.Result{
				Time: at, Method: "GET", Path: fmt.Sprintf(kind.path, 1000+random.IntN(900)), App: "shop", Rule: kind.rule,
				Subject: subjects[random.IntN(len(subjects))], Code: kind.code, Enforced: kind.enforced, Error: kind.problem,
			}
			if at.Day() == 15 && at.Hour() == 10 && at.Minute() < 30 && kind.code == pep.Permitted {
				record.Code = pep.PDPUnavailable
			}
			lines = decisionlog.Append(lines, &record, nil)
		}
	}
	return string(lines)
}

func TestPage(t *testing.T) {
	dir := t.TempDir()
	rig.WriteFile(t, dir, "shop.yaml", rules)
	rig.Command{Args: []string{"report", "--rules", "shop.yaml", "--html", "report.html"}, Dir: dir, Stdin: week()}.Run(t).OK(t)
	url := "file://" + filepath.Join(dir, "report.html")
	p := open(t, url)

	everyRule := []string{"read-order", "admin", "assets", "search", "refund", "checkout"}
	p.shows("#rules th code", everyRule...)
	p.shows("#rules td .state", "review", "review", "ready", "ready", "wait", "enforced")
	p.shows("#uncovered td code", "GET /invoices/{id}/pdf")
	p.shows("#unused td code", "yearly-export")
	p.looks()

	p.filter("CAROL admin")
	p.shows("#subjects th bdi", "carol")
	p.shows("#rules th code", "admin")
	p.shows("#uncovered td code")
	p.shows("#uncovered .nothing", "Nothing here matches the filter.")
	p.shows("#matches", "2 matches")

	// A rule is found by any of its subjects, also those that its row only counts.
	for _, subject := range []string{"dave", "erin", "frank", "grace", "heidi", "ivan", "judy", "oscar", "peggy"} {
		p.filter(subject)
		p.shows("#rules th code", "admin")
	}

	p.filter("onerror")
	p.shows("#subjects th bdi", markup)
	p.shows("#unmatched td code", "bad_request")
	p.shows("img")

	p.filter("")
	p.do(chromedp.Click(chromedp.CSS("button[value=ready]")))
	p.shows("#rules th code", "assets", "search")
	p.shows("[aria-pressed=true] .state", "ready")
	p.do(chromedp.Click(chromedp.CSS("button[value=ready]")))
	p.shows("#rules th code", everyRule...)

	p.mu.Lock()
	defer p.mu.Unlock()
	if diff := cmp.Diff([]string{"fetched " + url}, p.events); diff != "" {
		t.Errorf("the page should fetch nothing more, and log no error:\n%s", diff)
	}
}

type page struct {
	*testing.T
	tab context.Context

	mu     sync.Mutex
	events []string
}

func open(t *testing.T, url string) *page {
	t.Helper()
	browser, stop := chromedp.NewExecAllocator(t.Context(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(rig.Tool(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(rig.Patience),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"))...)
	t.Cleanup(stop)
	p := &page{T: t}
	tab, closeTab := chromedp.NewContext(browser, chromedp.WithListener(p.note))
	t.Cleanup(closeTab)
	p.tab, stop = context.WithTimeout(tab, 5*rig.Patience)
	t.Cleanup(stop)
	p.do(chromedp.Navigate(url))
	return p
}

func (p *page) note(event any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch event := event.(type) {
	case *network.EventRequestWillBeSent:
		if !strings.HasPrefix(event.Request.URL, "data:") {
			p.events = append(p.events, "fetched "+event.Request.URL)
		}
	case *log.EventEntryAdded:
		p.events = append(p.events, "logged "+event.Entry.Text)
	case *runtime.EventExceptionThrown:
		p.events = append(p.events, "threw "+event.ExceptionDetails.Text)
	}
}

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	get(p, chromedp.Steps(steps...))
}

func get[T any](p *page, action chromedp.Action[T]) T {
	p.Helper()
	value, err := chromedp.Run(p.tab, action)
	if err != nil {
		p.Fatal(err)
	}
	return value
}

// shows checks the text of the visible elements that the selector finds.
func (p *page) shows(selector string, want ...string) {
	p.Helper()
	got := get(p, chromedp.Evaluate[[]string](fmt.Sprintf(
		`[...document.querySelectorAll(%q)].filter((e) => e.checkVisibility()).map((e) => e.textContent)`, selector)))
	if !slices.Equal(got, want) {
		p.Errorf("%s shows %q, want %q", selector, got, want)
	}
}

// filter types over what is in the box.
func (p *page) filter(text string) {
	p.Helper()
	p.do(chromedp.Evaluate[chromedp.Void](`document.querySelector("input").select()`), chromedp.SendKeys(chromedp.CSS("input"), kb.Backspace+text))
}

// looks checks the page light and dark, wide and narrow, and keeps a picture of each.
func (p *page) looks() {
	for scheme, background := range map[string]string{"light": "rgb(245, 246, 248)", "dark": "rgb(15, 18, 23)"} {
		for _, width := range []int64{1280, 360} {
			p.do(chromedp.EmulateViewport(width, 800), chromedp.Func(func(ctx context.Context, target *chromedp.Target) error {
				_, err := cdp.Call(ctx, target, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
					Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
				})
				return err
			}))
			name := fmt.Sprintf("%s-%d", scheme, width)
			if got := get(p, chromedp.Evaluate[string](`getComputedStyle(document.body).backgroundColor`)); got != background {
				p.Errorf("%s: the background is %s", name, got)
			}
			if got := get(p, chromedp.Evaluate[int64](`document.documentElement.scrollWidth`)); got > width {
				p.Errorf("%s: the page is %d wide", name, got)
			}
			if got := get(p, chromedp.Evaluate[float64](`document.querySelector(".timeline rect.shadow").getBoundingClientRect().height`)); got < 1 {
				p.Errorf("%s: the chart's first refusals are %g high", name, got)
			}
			if err := os.WriteFile(filepath.Join(p.ArtifactDir(), name+".png"), get(p, chromedp.FullScreenshot(100)), 0o600); err != nil {
				p.Fatal(err)
			}
		}
	}
}
