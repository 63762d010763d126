//go:build extended

package ship_test

import (
	"debug/buildinfo"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

var noticeName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|patents)`)

// checkNotices fails unless the text has every notice at the top of Go and of each module
// in the binary. It takes those from the binary's own record, which scripts/notices does not read.
func checkNotices(t *testing.T, binary, notices string) {
	t.Helper()
	info, err := buildinfo.ReadFile(binary)
	rig.Must(t, err)
	if len(info.Deps) == 0 {
		t.Fatal("the binary records no module")
	}
	checkout, list := shell{dir: rig.Root()}, []string{"go", "list", "-m", "-f", "{{.Path}} {{.Version}}|{{.Dir}}"}
	for _, module := range info.Deps {
		list = append(list, module.Path)
	}
	for line := range strings.SplitSeq(checkout.run(t, list...)+"\n"+info.GoVersion+"|"+checkout.run(t, "go", "env", "GOROOT"), "\n") {
		module, dir, _ := strings.Cut(line, "|")
		files, err := os.ReadDir(dir)
		rig.Must(t, err)
		for _, file := range files {
			if name := file.Name(); noticeName.MatchString(name) && !file.IsDir() && filepath.Ext(name) != ".go" &&
				!strings.Contains(notices, "======== "+module+": "+name+"\n\n"+rig.ReadFile(t, dir, name)) {
				t.Errorf("the notices lack %s of %s", name, module)
			}
		}
		if !strings.Contains(notices, "======== "+module+": ") {
			t.Errorf("%s is linked, and has no notice", module)
		}
	}
}

func TestNoticesFollowWhatIsLinked(t *testing.T) {
	project := shell{dir: filepath.Join(t.TempDir(), "a folder")}
	for name, content := range map[string]string{
		"go.mod":                   "module app\ngo 1.26\nrequire lib v1.0.0\nreplace lib => ./lib\n",
		"LICENSE":                  "the app's terms",
		"main.go":                  `package main; import (_ "embed"; _ "lib/copied/inner"); func main() {}` + "\n//go:embed fonts/a.ttf\nvar font string",
		"fonts/a.ttf":              "",
		"fonts/LICENSE.txt":        "the font's terms",
		"lib/go.mod":               "module lib\n",
		"lib/Licence.md":           "the library's terms",
		"lib/NOTICE":               "the library's notice",
		"lib/copied/COPYING":       "the copied code's terms",
		"lib/copied/inner/a.go":    "package inner",
		"lib/copied/inner/a_js.go": `package inner; import _ "lib/other"`,
		"lib/other/LICENSE":        "the other platform's terms",
		"lib/other/license.go":     "package other",
	} {
		rig.WriteFile(t, project.dir, name, content)
	}
	write := []string{rig.Root("scripts", "notices"), ".", "out/notices"}
	project.run(t, write...)
	notices := rig.ReadFile(t, project.dir, "out/notices")
	contains(t, notices, "The Go Authors", "the font's terms", "lib v1.0.0: Licence.md\n\nthe library's terms", "the library's notice", "the copied code's terms")

	shell{project.dir, rig.Env{"GOOS": "js", "GOARCH": "wasm"}}.run(t, write...)
	if other := rig.ReadFile(t, project.dir, "out/notices"); strings.Contains(notices, "other platform") ||
		!strings.Contains(other, "other platform") || strings.Contains(other, "package other") {
		t.Error("the notices must be those of the platform, and hold no code")
	}

	rig.Must(t, os.Remove(filepath.Join(project.dir, "lib", "Licence.md")))
	if complaint, err := project.command(write...).CombinedOutput(); err == nil || !strings.Contains(string(complaint), "lib v1.0.0 has no licence file") {
		t.Errorf("without a licence: got %v: %s", err, complaint)
	}
}
