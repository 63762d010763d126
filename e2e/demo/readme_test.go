package demo_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

var codeBlock = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")

func TestREADME(t *testing.T) {
	t.Parallel()
	last := map[string]string{} // block of each language
	for _, block := range codeBlock.FindAllStringSubmatch(rig.ReadFile(t, rig.Root("README.md")), -1) {
		last[block[1]] = block[2]
	}
	s := rig.Start(t, rig.Options{Rules: strings.Replace(last["yaml"], "https://idp.example.com", `"{{issuer}}"`, 1)})
	printing := regexp.MustCompile(`authzen-pep (proxy-config .*) >`).FindStringSubmatch(last["sh"])[1]
	printing = strings.Replace(printing, "127.0.0.1:8080", s.App.Addr, 1) + " --listen 127.0.0.1:0 --timeout 30s --pep " + s.Server.GRPC
	envoy := rig.StartEnvoy(t, s.Run(t, strings.Fields(printing)...).OK(t))
	client := rig.Client{Addr: envoy.Listeners[0], App: s.App}

	client.Get(t, "/static/app.css").Passed(t)
	client.Get(t, "/admin").Refused(t, pep.NoRule)
	seen := client.Get(t, "/documents/7", s.Bearer(t, "alice", map[string]any{"aud": "docs"})).Passed(t)
	if asked := s.PDP.Calls()[0].Body; asked+"\n" != last["json"] || seen.Header.Get("X-User") != "alice" {
		t.Errorf("the PDP was asked %s, and the app got %v", asked, seen.Header)
	}
}

// TestLinks follows each link of the manual to a file, and to a heading in it.
func TestLinks(t *testing.T) {
	t.Parallel()
	prose := func(path string) string { return codeBlock.ReplaceAllString(rig.ReadFile(t, path), "") }
	anchors := func(path string) (all []string) {
		for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(prose(path), -1) {
			all = append(all, strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
		}
		return all
	}
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/*/*.md", "deploy/*.md", "e2e/*/*.md"} {
		pages, _ := filepath.Glob(rig.Root(pattern))
		for _, page := range pages {
			for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(prose(page), -1) {
				target := page
				if link[1] != "" {
					target = filepath.Join(filepath.Dir(page), link[1])
				}
				if _, err := os.Stat(target); err != nil || link[2] != "" && !slices.Contains(anchors(target), link[2]) {
					t.Errorf("%s: %s leads nowhere", page, link[0])
				}
			}
		}
	}
}
