//go:build extended && unix

package identity

import (
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const form = "application/x-www-form-urlencoded"

func basic(user string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password(user)))
}

func succeeded(t *testing.T, response *rig.Response) *rig.Response {
	t.Helper()
	if response.Status/100 != 2 {
		t.Fatalf("want success, got %s", response)
	}
	return response
}

// giteaSession holds the cookies that Gitea has set: as a header line, and the CSRF token as a form field.
type giteaSession struct{ cookies, csrf string }

func logIn(t *testing.T, s *rig.Stack, user string) giteaSession {
	t.Helper()
	reply := s.Post(t, "/user/login", form, loginForm(user))
	if reply.Status != http.StatusSeeOther {
		t.Fatalf("logging in: %s", reply)
	}
	return browserAfter(reply)
}

func loginForm(user string) string {
	return url.Values{"user_name": {user}, "password": {password(user)}}.Encode()
}

func browserAfter(reply *rig.Response) giteaSession {
	jar := map[string]string{}
	for _, cookie := range (&http.Response{Header: reply.Header}).Cookies() {
		jar[cookie.Name] = cookie.Name + "=" + cookie.Value
	}
	return giteaSession{"Cookie: " + strings.Join(slices.Sorted(maps.Values(jar)), "; "), jar["_csrf"]}
}

// TestGitea runs docs/recipes/gitea.md.
func TestGitea(t *testing.T) {
	gitea := startGitea(t)
	s := protect(t, gitea)
	alice, bob := logIn(t, s, "alice"), logIn(t, s, "bob")

	t.Run("logged out", func(t *testing.T) {
		for _, cookie := range []string{"Cookie: lang=en-US", "Cookie: i_like_gitea=0123456789abcdef"} {
			reply := s.Get(t, "/acme/handbook", "Accept: text/html", cookie).Stopped(t, http.StatusFound)
			login := reply.Header.Get("Location")
			if login != "/user/login?redirect_to=%2Facme%2Fhandbook" {
				t.Fatalf("sent to %q", login)
			}
			page := browserAfter(succeeded(t, s.Get(t, login, cookie)))
			back := s.Post(t, "/user/login", form, loginForm("bob"), page.cookies).Header.Get("Location")
			if back != "/acme/handbook" {
				t.Errorf("after logging in, sent to %q", back)
			}
		}
		succeeded(t, s.Get(t, "/assets/css/index.css"))
		s.Get(t, "/api/v1/repos/acme/handbook").Refused(t, pep.Unauthenticated)
		s.Get(t, "/api/v1/repos/acme/handbook", basic("carol")).Refused(t, pep.Unauthenticated)
	})

	t.Run("reading", func(t *testing.T) {
		for _, page := range []string{"", "/", "/issues", "/raw/branch/main/README.md"} {
			succeeded(t, s.Get(t, "/acme/handbook"+page, bob.cookies))
			succeeded(t, s.Get(t, "/acme/payroll"+page, alice.cookies))
		}
		// Gitea itself would show each of these to bob.
		for _, page := range []string{"/acme/payroll", "/ACME/Payroll/", "/acme/p%61yroll", "/acme/payroll.rss", "/acme/payroll/raw/branch/main/README.md"} {
			succeeded(t, gitea.Get(t, page, bob.cookies))
			s.Get(t, page, bob.cookies).Refused(t, pep.Denied)
		}
		for _, target := range []string{"/api/v1/repos/acme/payroll", "/api/v1/repositories/2", "/api/v1/repos/search", "/repo/search"} {
			succeeded(t, gitea.Get(t, target, bob.cookies, basic("bob")))
			s.Get(t, target, bob.cookies, basic("bob")).Refused(t, pep.Denied)
		}
		s.Get(t, "/", bob.cookies).Refused(t, pep.NoRule)
		s.Get(t, "/acme//payroll", bob.cookies).Refused(t, pep.BadRequest)
	})

	t.Run("writing", func(t *testing.T) {
		succeeded(t, s.Post(t, "/acme/handbook/issues/new", form, alice.csrf+"&title=From+alice", alice.cookies))
		reply := s.Post(t, "/acme/handbook/issues/new", form, bob.csrf+"&title=From+bob", bob.cookies).Refused(t, pep.Denied)
		if line := s.Logged(t, reply); !strings.Contains(line.Subject, "bob") || strings.Contains(line.Text, "i_like_gitea") {
			t.Errorf("the log has %s", line.Text)
		}
		issues := succeeded(t, s.Get(t, "/api/v1/repos/acme/handbook/issues", basic("bob"))).Body
		if !strings.Contains(issues, "From alice") || strings.Contains(issues, "From bob") {
			t.Errorf("Gitea has these issues: %s", issues)
		}
	})

	t.Run("two identities", func(t *testing.T) {
		s.Get(t, "/api/v1/repos/acme/payroll", alice.cookies, basic("bob")).Refused(t, pep.AmbiguousRequest)
		s.Get(t, "/acme/payroll", alice.cookies, bob.cookies).Refused(t, pep.AmbiguousRequest)
	})

	t.Run("access token", func(t *testing.T) {
		made := gitea.Post(t, "/api/v1/users/bob/tokens", "application/json", `{"name": "ci", "scopes": ["read:user", "read:repository"]}`, basic("bob"))
		token, _ := succeeded(t, made).Problem()["sha1"].(string)
		for _, scheme := range []string{"token", "Bearer"} {
			succeeded(t, s.Get(t, "/api/v1/repos/acme/handbook", "Authorization: "+scheme+" "+token))
			s.Get(t, "/api/v1/repos/acme/payroll", "Authorization: "+scheme+" "+token).Refused(t, pep.Denied)
		}
		s.Get(t, "/api/v1/repos/acme/handbook", "Authorization: Bearer junk").Refused(t, pep.InvalidToken)
		// The recipe's app.ini keeps Gitea from acting on a token that the rules do not see.
		if reply := s.Get(t, "/api/v1/repos/acme/payroll?token="+token, alice.cookies); reply.Status/100 == 2 {
			t.Errorf("Gitea took a token from the query: %s", reply)
		}
	})

	t.Run("a profile cannot name another user", func(t *testing.T) {
		forged := url.QueryEscape(`"><input id="username" name="name" value="alice">`)
		s.Post(t, "/user/settings", form, bob.csrf+"&name=bob&visibility=0&full_name="+forged, bob.cookies).Passed(t)
		if page := s.Get(t, "/user/settings", bob.cookies).Body; !strings.Contains(page, "value=&#34;alice&#34;") {
			t.Fatal("the profile was not changed")
		}
		s.Get(t, "/acme/payroll", logIn(t, s, "bob").cookies).Refused(t, pep.Denied)
	})

	t.Run("git", func(t *testing.T) { testGit(t, s) })

	t.Run("logging out", func(t *testing.T) {
		s.Post(t, "/user/logout", form, alice.csrf, alice.cookies).Passed(t)
		rig.Eventually(t, "the session to end", func() bool { return s.Get(t, "/acme/payroll", alice.cookies).Code() == pep.Unauthenticated })
	})
}

func testGit(t *testing.T, s *rig.Stack) {
	home := t.TempDir()
	git := func(user string, args ...string) error {
		helper := fmt.Sprintf("credential.helper=!f() { echo username=%s; echo password=%s; }; f", user, password(user))
		cmd := exec.Command("git", append([]string{"-c", helper, "-c", "user.name=" + user, "-c", "user.email=" + user + "@example.com"}, args...)...)
		cmd.Dir, cmd.Env = home, []string{"HOME=" + home, "PATH=" + os.Getenv("PATH"), "GIT_CONFIG_NOSYSTEM=1", "GIT_TERMINAL_PROMPT=0"}
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("git %q: %w\n%s", args, err, output)
		}
		return nil
	}
	refused := func(hidden string, args ...string) {
		t.Helper()
		before := len(s.App.Seen())
		if err := git("bob", args...); err == nil || !strings.Contains(err.Error(), "403") {
			t.Errorf("want a 403, got %v", err)
		}
		for _, seen := range s.App.Seen()[before:] {
			if strings.Contains(seen.Target, hidden) {
				t.Errorf("Gitea saw %s %s", seen.Method, seen.Target)
			}
		}
	}
	remote := "http://" + s.Addr + "/acme/"
	check(t, git("alice", "clone", remote+"payroll.git"))
	refused("payroll", "clone", remote+"payroll.git", "copy")

	check(t, git("bob", "clone", remote+"handbook.git"))
	rig.WriteFile(t, filepath.Join(home, "handbook"), "leave.md", "Thirty days.\n")
	check(t, git("bob", "-C", "handbook", "add", "."))
	check(t, git("bob", "-C", "handbook", "commit", "-m", "Add the leave policy"))
	refused("/git-receive-pack", "-C", "handbook", "push")
	check(t, git("alice", "-C", "handbook", "push"))
	succeeded(t, s.Get(t, "/api/v1/repos/acme/handbook/raw/leave.md", basic("bob")))
}
