//go:build extended

package mediawiki

import (
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestMediaWiki(t *testing.T) {
	s := startSite(t)
	t.Run("every way to a denied page is refused", s.refusesEveryWay)
	t.Run("permitted pages work", s.permitsTheRest)
	t.Run("a second factor for one page", s.stepsUp)
	t.Run("an editor from login to logout", s.servesAnEditor)
}

func (s *site) servesAnEditor(t *testing.T) {
	b := s.newBrowser(t)
	b.open("/index.php/Lunch")
	b.logIn("dave")
	b.sees("/index.php/Lunch", "soup and bread")
	b.open("/")
	b.sees("/index.php/Main_Page", "MediaWiki has been installed")

	before := len(s.App.Seen())
	b.open("/index.php?curid=2")
	b.sees("Access denied", string(pep.Denied))
	for _, seen := range s.App.Seen()[before:] {
		if strings.Contains(seen.Target, "curid=2") {
			t.Errorf("MediaWiki got %s", seen.Target)
		}
	}

	b.open("/index.php?title=Lunch&action=edit")
	b.sees("Editing Lunch")
	b.submit("#wpSave", map[string]string{"wpTextbox1": "{{Hello}}, there is cake.", "wpSummary": "Add the dessert"})
	b.sees("/index.php/Lunch", "Good morning, there is cake.")
	b.open("/index.php?title=Lunch&action=history")
	b.sees("Add the dessert")
	b.submit(".mw-history-compareselectedversions-button", nil)
	b.sees("Difference between revisions", "soup and bread")

	document := "%PDF-1.4\n" + strings.Repeat("% Twenty bytes each\n", 1<<20) + "%%EOF\n"
	b.open("/index.php/Special:Upload")
	b.sees("Upload file")
	b.do(chromedp.SetUploadFiles(chromedp.CSS("#wpUploadFile"), []string{rig.WriteFile(t, t.TempDir(), "Menu.pdf", document)}))
	b.submit("[name=wpUpload]", map[string]string{"wpDestFile": "Menu.pdf", "wpUploadDescription": "The menu of the year"})
	b.sees("/index.php/File:Menu.pdf", "The menu of the year")
	if stored, _ := filepath.Glob(filepath.Join(s.root, "images", "?", "??", "Menu.pdf")); len(stored) != 1 || rig.ReadFile(t, stored[0]) != document {
		t.Errorf("MediaWiki has not stored the upload whole: %q", stored)
	}

	script := s.bearer(t, "dave")
	s.admin(t, "block", "dave")
	b.open("/index.php/Lunch")
	b.sees(string(pep.Blocked))
	s.Get(t, "/index.php/Lunch", script).Refused(t, pep.Blocked)
	s.admin(t, "unblock", "dave")
	b.open("/index.php/Lunch")
	b.sees("there is cake")

	for _, seen := range s.App.Seen() {
		if cookies := seen.Header.Get("Cookie"); strings.Contains(cookies, "authzen") {
			t.Fatalf("MediaWiki got the login's cookie with %s", seen.Target)
		}
	}

	b.open("/.authzen/logout")
	b.sees("You have logged out")
	b.open("/index.php/Lunch")
	b.sees(loginPage)
}

func (s *site) stepsUp(t *testing.T) {
	b := s.newBrowser(t)
	b.open("/index.php/Lunch")
	b.logIn("alice")
	b.sees("/index.php/Lunch", "There is soup")
	b.open("/index.php?curid=2")
	b.sees("One-time code")
	b.submit("#kc-login", map[string]string{"otp": oneTimeCode("the-seed-of-alice-01")})
	b.sees("curid=2", secret)
	b.open("/index.php/Pay")
	b.sees("Redirected from Pay", secret)
}

func (s *site) admin(t *testing.T, args ...string) {
	t.Helper()
	env := maps.Clone(s.server.Env)
	env["PEP_ADMIN_ADDR"] = s.server.Admin
	rig.Command{Args: args, Env: env}.Run(t).OK(t)
}
