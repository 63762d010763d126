package identity

import (
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// The page must show the very files that TestGitea runs.
func TestRecipeShowsItsFiles(t *testing.T) {
	page := readDoc(t, "recipes", "gitea.md")
	for _, name := range []string{"rules.yaml", "policies.cedar", "entities.json", "app.ini"} {
		if !strings.Contains(page, "\n"+readDoc(t, "recipes", "gitea", name)+"```\n") {
			t.Errorf("docs/recipes/gitea.md does not show %s as it is", name)
		}
	}
}

func readDoc(t *testing.T, path ...string) string {
	t.Helper()
	return rig.ReadFile(t, rig.Root(append([]string{"docs"}, path...)...))
}
