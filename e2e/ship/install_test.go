//go:build extended

package ship_test

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/pep"
)

// tryOut runs an installed binary in an empty folder.
func tryOut(t *testing.T, binary, commit string) {
	t.Helper()
	pdp := rig.CedarPDP(t, `permit (principal, action == Action::"GET", resource);`, "")
	home := shell{t.TempDir(), serveEnv(pdp.URL)}
	home.env["ENVOY_BIN"] = rig.Tool(t, "envoy")
	contains(t, home.run(t, binary, "version"), "authzen-pep v0.", "(commit "+commit+",")
	contains(t, home.run(t, binary, "demo", "--once"), "The app got GET /documents/1", lastOfTheDemo)

	rules := rig.WriteFile(t, home.dir, "rules.yaml", "version: 1\nidentity: [peer]\nrules: [{match: {path: /}, anonymous: {type: user, id: guest}}]\n")
	client := guard(t, home.command(binary, "serve"), rig.Env{"PEP_RULES": rules})
	client.Get(t, "/").Passed(t)
	client.Do(t, rig.Request{Method: "DELETE", Target: "/"}).Refused(t, pep.Unauthenticated)
}

func TestGoInstallAsDocumented(t *testing.T) {
	clone, commit := freshClone(t)
	bin := t.TempDir()
	clone.env["GOBIN"], clone.env["PATH"] = bin, bin+string(os.PathListSeparator)+os.Getenv("PATH")
	clone.env["GOFLAGS"] = "-buildvcs=auto" // Go's default, whatever this machine sets
	block := regexp.MustCompile("(?s)```sh\n([^\n]* go install .*?)```").FindStringSubmatch(rig.ReadFile(t, rig.Root("docs", "guides", "install.md")))[1]
	contains(t, clone.run(t, "sh", "-ec", block), commit, lastOfTheDemo)

	rig.Must(t, os.RemoveAll(clone.dir))
	tryOut(t, filepath.Join(bin, "authzen-pep"), commit)
}

func TestSnapshotArchive(t *testing.T) {
	goreleaser := rig.Tool(t, "goreleaser")
	clone, commit := freshClone(t)
	// For this platform alone: each other one would compile every dependency again.
	config := regexp.MustCompile(`goos: .*\n( *)goarch: .*`).ReplaceAllString(rig.ReadFile(t, clone.dir, ".goreleaser.yaml"),
		"goos: ["+runtime.GOOS+"]\n${1}goarch: ["+runtime.GOARCH+"]")
	// Without -trimpath, the module's dependencies have been compiled for other tests already.
	config = regexp.MustCompile(`(?s)(id: module.*?)-trimpath, `).ReplaceAllString(config, "$1")
	clone.run(t, goreleaser, "release", "--snapshot", "--config", rig.WriteFile(t, t.TempDir(), "goreleaser.yaml", config))

	dist := shell{dir: filepath.Join(clone.dir, "dist")}
	verified := dist.run(t, "sha256sum", "--check", "checksums.txt")
	unpack := func(prefix string) string {
		dir := t.TempDir()
		dist.run(t, "tar", "-xzf", regexp.MustCompile(prefix+`_\S+\.tar\.gz`).FindString(verified), "-C", dir)
		return dir
	}
	home, module := unpack("authzen-pep"), unpack("authzen-pep-module")
	rig.Must(t, os.RemoveAll(clone.dir))

	for name, want := range map[string]string{
		"LICENSE":                      "Apache License",
		"docs/guides/install.md":       "# Install",
		"completions/authzen-pep.bash": "bash completion",
		"completions/authzen-pep.zsh":  "#compdef authzen-pep",
		"completions/authzen-pep.fish": "complete -c authzen-pep",
	} {
		contains(t, rig.ReadFile(t, home, name), want)
	}
	binary := filepath.Join(home, "authzen-pep")
	checkBuild(t, binary, runtime.GOARCH)
	checkNotices(t, binary, rig.ReadFile(t, home, "THIRD_PARTY_NOTICES"))
	tryOut(t, binary, commit)
	tryModule(t, module)
}

// tryModule has Envoy load the module of an unpacked archive.
func tryModule(t *testing.T, dir string) {
	t.Helper()
	library := filepath.Join(dir, "libauthzen_pep.so")
	contains(t, rig.ReadFile(t, dir, "LICENSE"), "Apache License")
	checkNotices(t, library, rig.ReadFile(t, dir, "THIRD_PARTY_NOTICES"))

	app, env := rig.NewApp(t), serveEnv(rig.NewPDP(t).URL)
	env["PEP_RULES"] = rig.WriteFile(t, dir, "rules.yaml", "version: 1\nrules: [{match: {path: /}, access: public}]\n")
	envoy := (&rig.Server{GRPC: rig.FreeAddr(t), Env: env}).Front(t, app.Addr, rig.EnvoyOptions{
		Args:    []string{"--filter", "module", "--module", library},
		Command: func(cmd *exec.Cmd) { cmd.Env = child.Environ(env) },
	})
	client := rig.Client{Addr: envoy.Listeners[0], App: app}
	client.Get(t, "/").Passed(t)
	client.Get(t, "/other").Refused(t, pep.NoRule)
}

// checkBuild fails unless a binary is static and for this architecture.
func checkBuild(t *testing.T, binary, arch string) {
	t.Helper()
	file, err := elf.Open(binary)
	rig.Must(t, err)
	defer file.Close()
	if want := map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64}[arch]; file.Machine != want {
		t.Errorf("the binary is for %s, want %s", file.Machine, want)
	}
	if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the binary is not static")
	}
}

// The image's test compiles for Linux.
func TestOtherReleasedPlatformsTypeCheck(t *testing.T) {
	var config struct {
		Builds []struct{ Goos, Goarch []string }
	}
	rig.Must(t, yaml.Unmarshal([]byte(rig.ReadFile(t, rig.Root(".goreleaser.yaml"))), &config))
	root, typecheck := shell{dir: rig.Root()}, filepath.Join(t.TempDir(), "typecheck")
	root.run(t, "go", "build", "-buildvcs=false", "-o", typecheck, "./e2e/ship/typecheck")
	for _, system := range slices.DeleteFunc(config.Builds[0].Goos, func(name string) bool { return name == "linux" }) {
		for _, arch := range config.Builds[0].Goarch {
			root.run(t, typecheck, system, arch, "./cmd/authzen-pep")
		}
	}

	// It finds what only Linux has, even in the body of a function of a dependency.
	module := shell{dir: t.TempDir()}
	rig.WriteFile(t, module.dir, "go.mod", "module sample\n")
	rig.WriteFile(t, module.dir, "a.go", `package a; import _ "sample/b"`)
	rig.WriteFile(t, module.dir, "b/b.go", `package b; import "syscall"; func f() { syscall.Gettid() }`)
	complaint, err := module.command(typecheck, "darwin", "arm64", ".").CombinedOutput()
	if err == nil || !strings.Contains(string(complaint), "undefined: syscall.Gettid") {
		t.Errorf("got %v: %s", err, complaint)
	}
}
