// Package tutorial follows docs/guides/tutorial.md and docs/reference/commands.md as a reader would, on free ports.
package tutorial

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

var (
	fenced = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")
	// varying matches the lines that differ from run to run: times, request ids and the rules' version.
	varying     = regexp.MustCompile(`(?m)^\d{4}-.* UTC$|^  (id|time|rules)  .*$`)
	checksTotal = regexp.MustCompile(`(?m)^authzen_pep_checks_total\{.*\} (\d+)$`)
)

func TestTutorial(t *testing.T) {
	r := newReader(t)
	if r.follow("guides/tutorial.md"); r.checks == 0 {
		t.Error("the page never sent the server a request")
	}
}

func TestCommands(t *testing.T) {
	newReader(t).follow("reference/commands.md")
}

// TestCommandsAreListed keeps the reference from missing a command, or a flag
// of those that it describes itself.
func TestCommandsAreListed(t *testing.T) {
	r := newReader(t)
	page := r.localized(rig.Root("docs", "reference", "commands.md"))
	commands := regexp.MustCompile(`(?m)^  ([a-z-]+)  +[A-Z]`).FindAllStringSubmatch(r.say("authzen-pep --help"), -1)
	if len(commands) == 0 {
		t.Fatal("the help lists no commands")
	}
	for _, command := range commands {
		name := command[1]
		if !strings.Contains(page, "`"+name) {
			t.Errorf("the page lacks %s", name)
		}
		_, section, described := strings.Cut(page, "\n## "+name+"\n")
		section, _, _ = strings.Cut(section, "\n## ")
		for _, flag := range regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[a-z-]+)`).FindAllStringSubmatch(r.say("authzen-pep help "+name), -1) {
			if described && !strings.Contains(section+"--help --json --rules", flag[1]) {
				t.Errorf("the page lacks %s %s", name, flag[1])
			}
		}
	}
}

// follow runs each sh block of a page, which must print the text block after it
// and nothing else. It makes the edit of each diff block, and saves each yaml
// block under the name in its first line.
func (r *reader) follow(page string) {
	blocks := fenced.FindAllStringSubmatch(r.localized(rig.Root("docs", page)), -1)
	if len(blocks) == 0 {
		r.Fatal("the page has no examples")
	}
	for len(blocks) > 0 {
		kind, text, want := blocks[0][1], blocks[0][2], ""
		if blocks = blocks[1:]; kind == "sh" && len(blocks) > 0 && blocks[0][1] == "text" {
			want, blocks = blocks[0][2], blocks[1:]
		}
		switch kind {
		case "sh":
			r.run(text, want)
		case "diff":
			r.edit(text)
		case "yaml":
			name, _, _ := strings.Cut(strings.TrimPrefix(text, "# "), "\n")
			rig.WriteFile(r, r.dir(), name, text)
		default:
			r.Fatalf("nothing checks this block:\n%s", text)
		}
	}
}

// reader has one shell. Where a person would be too slow to get ahead of a
// server, it waits.
type reader struct {
	*testing.T
	input  io.Writer
	output *bufio.Reader
	// listens holds the address of each program, by how its command starts.
	listens map[string]string
	ports   *strings.Replacer
	admin   rig.Client
	serving bool
	// checks counts those that the server has made, and erased those that the reader took out of its log.
	checks, erased int
}

func newReader(t *testing.T) *reader {
	t.Helper()
	r := &reader{T: t, listens: map[string]string{}}
	for _, program := range []string{"./shop", "authzen-pep pdp", "authzen-pep serve", "envoy"} {
		r.listens[program] = rig.FreeAddr(t)
	}
	r.ports = strings.NewReplacer("127.0.0.1:8080", r.listens["./shop"], "127.0.0.1:8181", r.listens["authzen-pep pdp"], "127.0.0.1:10000", r.listens["envoy"])
	r.admin.Addr = rig.FreeAddr(t)

	clone, bin := t.TempDir(), t.TempDir()
	samples, err := filepath.Glob(rig.Root("docs", "guides", "tutorial", "*"))
	rig.Must(r, err)
	for _, sample := range samples {
		rig.WriteFile(t, clone, "docs/guides/tutorial/"+filepath.Base(sample), r.localized(sample))
	}
	rig.Must(r, os.Symlink(rig.Binary(t), filepath.Join(bin, "authzen-pep")))
	rig.Must(r, os.Symlink(rig.Tool(t, "envoy"), filepath.Join(bin, "envoy")))

	shell := exec.Command("bash")
	shell.Dir = clone
	shell.Env = child.Environ(rig.Env{
		"PATH": bin + string(os.PathListSeparator) + os.Getenv("PATH"), "TMPDIR": t.TempDir(), "no_proxy": "127.0.0.1", "GORACE": "atexit_sleep_ms=0",
		"PEP_GRPC_ADDR": r.listens["authzen-pep serve"], "PEP_ADMIN_ADDR": r.admin.Addr,
		"PEP_PDP_TIMEOUT": "30s", "PEP_CACHE_DENY_TTL": "1ms", "PEP_SHUTDOWN_DELAY": "0s",
	})
	input, err := shell.StdinPipe()
	rig.Must(r, err)
	output, err := shell.StdoutPipe()
	rig.Must(r, err)
	r.input, r.output = input, bufio.NewReader(output)
	rig.Must(r, shell.Start())
	// The shell's input ends with the test, however that ends.
	r.say(`exec 2>&1; trap 'kill $(jobs -p); wait' EXIT`)
	t.Cleanup(func() { _, _ = input.Close(), shell.Wait() })
	return r
}

func (r *reader) localized(path string) string {
	return r.ports.Replace(rig.ReadFile(r, path))
}

// say returns what the commands print.
func (r *reader) say(commands string) string {
	_, err := fmt.Fprintf(r.input, "%s\nprintf '\\0'\n", commands)
	rig.Must(r, err)
	printed, err := r.output.ReadString(0)
	rig.Must(r, err)
	return strings.TrimSuffix(printed, "\x00")
}

func (r *reader) dir() string { return strings.TrimSpace(r.say("pwd")) }

func (r *reader) run(commands, want string) {
	lines := func(text string) []string { return strings.Split(varying.ReplaceAllString(text, "($1 varies)"), "\n") }
	if got := r.say(commands); !slices.Equal(lines(got), lines(want)) {
		r.Fatalf("%s\nprinted\n%s\n(-page +printed)\n%s\n%s", commands, got, cmp.Diff(lines(want), lines(got)), r.say("tail *.txt"))
	}
	if strings.HasPrefix(commands, "mv new.yaml rules.yaml") {
		r.awaitReload()
	}
	if strings.HasPrefix(commands, ": > decisions.log") {
		r.erased = r.checks
	}
	if r.serving = r.serving && !strings.HasPrefix(commands, "kill $(jobs -p)"); r.serving {
		r.awaitLog()
	}
	for program, address := range r.listens {
		if regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(program) + ` .*&$`).MatchString(commands) {
			r.serving = r.serving || program == "authzen-pep serve"
			rig.Eventually(r, program+" to listen", func() bool {
				conn, err := net.Dial("tcp", address)
				return err == nil && conn.Close() == nil
			})
		}
	}
}

// awaitLog waits until the decision log has every check so far.
func (r *reader) awaitLog() {
	r.checks = 0
	for _, series := range checksTotal.FindAllStringSubmatch(r.admin.Get(r, "/metrics").Body, -1) {
		count, err := strconv.Atoi(series[1])
		rig.Must(r, err)
		r.checks += count
	}
	rig.Eventually(r, "the decision log", func() bool { return strings.Count(r.say("cat decisions.log"), "\n") == r.checks-r.erased })
}

// edit applies hunks that start with "@@ FILE @@".
func (r *reader) edit(diff string) {
	for _, hunk := range strings.Split("\n"+diff, "\n@@ ")[1:] {
		name, lines, _ := strings.Cut(hunk, " @@\n")
		var before, after string
		for line := range strings.SplitSeq(strings.TrimSuffix(lines, "\n"), "\n") {
			if line[0] != '+' {
				before += line[1:] + "\n"
			}
			if line[0] != '-' {
				after += line[1:] + "\n"
			}
		}
		text := r.say("cat " + name)
		if strings.Count(text, before) != 1 {
			r.Fatalf("%s should have this once:\n%s\nIt is:\n%s", name, before, text)
		}
		rig.WriteFile(r, r.dir(), name, strings.Replace(text, before, after, 1))
	}
	r.awaitReload()
}

func (r *reader) awaitReload() {
	if r.serving {
		hash := fmt.Sprintf("%x", sha256.Sum256([]byte(r.say("cat rules.yaml"))))
		rig.Eventually(r, "the server to reload", func() bool { return strings.Contains(r.admin.Get(r, "/status").Body, hash) })
	}
}
