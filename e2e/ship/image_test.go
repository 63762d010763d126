//go:build extended

package ship_test

import (
	"crypto/tls"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs/certstest"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/cedarpdp"
	"github.com/authzen-pep/authzen-pep/pep"
)

const ownImagesOnly = `{"default": [{"type": "reject"}], "transports": {"containers-storage": {"": [{"type": "insecureAcceptAnything"}]}}}`

const termsOfTheRoots = "The terms of the CA roots."

// buildah has a store of its own, and is never allowed to pull.
type buildah struct {
	shell
	program []string
	policy  string // the file that says which images to accept
}

func newBuildah(t *testing.T) buildah {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Fatal("building and running the image needs root")
	}
	program, dir := rig.Tool(t, "buildah"), t.TempDir()
	rig.Must(t, os.Chmod(filepath.Dir(dir), 0o755)) // for the image's user
	return buildah{
		shell{dir, rig.Env{"BUILDAH_ISOLATION": "chroot", "TMPDIR": dir}},
		[]string{program, "--storage-driver", "vfs", "--root", filepath.Join(dir, "store"), "--runroot", filepath.Join(dir, "run")},
		rig.WriteFile(t, dir, "policy.json", ownImagesOnly),
	}
}

// create runs `build` or `from`, which by default may pull, and ask for higher limits than a CI job may have.
func (b buildah) create(t *testing.T, verb string, args ...string) string {
	t.Helper()
	limits := []string{"--ulimit", "nofile=4096:4096", "--ulimit", "nproc=4096:4096"}
	return b.do(t, slices.Concat([]string{verb, "--pull=never", "--signature-policy", b.policy}, limits, args)...)
}

// mount returns the folder that is the container's root.
func (b buildah) mount(t *testing.T, container string) string {
	t.Helper()
	root := b.do(t, "mount", container)
	if inside, err := filepath.Rel(b.dir, root); err != nil || !filepath.IsAbs(root) || !filepath.IsLocal(inside) {
		t.Fatalf("the container's root, %q, is outside the test's folder", root)
	}
	return root
}

func (b buildah) do(t *testing.T, args ...string) string {
	t.Helper()
	return b.run(t, slices.Concat(b.program, args)...)
}

// standIn makes the Dockerfile's base image from BusyBox and these CA roots. It returns
// the flags that lend a build this machine's Go, with its modules and its build cache.
func (b buildah) standIn(t *testing.T, roots string) (flags []string) {
	t.Helper()
	minor := regexp.MustCompile(`(?m)^go (\d+\.\d+)`).FindStringSubmatch(rig.ReadFile(t, rig.Root("go.mod")))[1]
	container := b.create(t, "from", "scratch")
	root := b.mount(t, container)
	rig.WriteFile(t, root, "etc/ssl/certs/ca-certificates.crt", roots)
	rig.WriteFile(t, root, "usr/share/doc/ca-certificates/copyright", termsOfTheRoots)
	rig.Must(t, os.Chmod(rig.WriteFile(t, root, "bin/sh", rig.ReadFile(t, rig.Tool(t, "busybox"))), 0o755))
	for _, name := range []string{"mkdir", "cp", "cat", "sort"} {
		rig.Must(t, os.Symlink("sh", filepath.Join(root, "bin", name)))
	}
	rig.Must(t, os.Mkdir(filepath.Join(root, "tmp"), 0o755))
	b.do(t, "config", "--env", "PATH=/usr/local/go/bin:/bin", "--env", "GOPROXY=off", "--env", "GOTOOLCHAIN=local",
		"--env", "GOMODCACHE=/lent/modules", "--env", "GOCACHE=/lent/cache", container)
	b.do(t, "commit", "--quiet", "--signature-policy", b.policy, container, "docker.io/library/golang:"+minor)

	checkout := shell{dir: rig.Root()}
	checkout.run(t, "go", "list", "-deps", "./cmd/authzen-pep") // downloads what is missing
	for variable, path := range map[string]string{"GOROOT": "/usr/local/go:ro", "GOMODCACHE": "/lent/modules:ro", "GOCACHE": "/lent/cache"} {
		flags = append(flags, "--volume", checkout.run(t, "go", "env", variable)+":"+path)
	}
	return flags
}

type imageConfig struct {
	User                 string
	Env, Entrypoint, Cmd []string
}

// check fails unless the image is what the manual and the Helm chart take it for.
func (b buildah) check(t *testing.T, container, arch string) imageConfig {
	t.Helper()
	var inspected struct {
		OCIv1 struct {
			Architecture string      `json:"architecture"`
			Config       imageConfig `json:"config"`
		}
	}
	rig.Must(t, json.Unmarshal([]byte(b.do(t, "inspect", container)), &inspected))
	got := inspected.OCIv1.Config
	got.Env = slices.DeleteFunc(got.Env, func(entry string) bool { return !strings.HasPrefix(entry, "PEP_") })
	want := imageConfig{
		User: "65532:65532", Entrypoint: []string{"/authzen-pep"}, Cmd: []string{"serve"},
		Env: []string{"PEP_GRPC_ADDR=:9191", "PEP_ADMIN_ADDR=:9192", "PEP_RULES=/etc/authzen-pep"},
	}
	if diff := cmp.Diff(want, got); diff != "" || inspected.OCIv1.Architecture != arch {
		t.Errorf("the image is for %s, and its settings differ by:\n%s", inspected.OCIv1.Architecture, diff)
	}

	root, size := b.mount(t, container), int64(0)
	checkBuild(t, filepath.Join(root, "authzen-pep"), arch)
	checkNotices(t, filepath.Join(root, "authzen-pep"), rig.ReadFile(t, root, "licenses", "THIRD_PARTY_NOTICES"))
	contains(t, rig.ReadFile(t, root, "licenses", "ca-certificates"), termsOfTheRoots)
	contains(t, rig.ReadFile(t, root, "licenses", "zoneinfo"), "public domain")
	rig.Must(t, filepath.Walk(root, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			size += info.Size()
		}
		return err
	}))
	const realRoots = 250_000 // the stand-in has just one
	t.Logf("the %s image has %.1f MB", arch, float64(size)/1e6)
	if size+realRoots >= 60e6 {
		t.Error("that is not under 60 MB")
	}
	return got
}

func TestImage(t *testing.T) {
	b, authority := newBuildah(t), certstest.NewCA(t)
	lent := b.standIn(t, authority.Cert)
	clone, commit := freshClone(t)
	for _, arch := range []string{"amd64", "arm64"} {
		t.Run(arch, func(t *testing.T) {
			b.create(t, "build", slices.Concat([]string{"--platform", "linux/" + arch, "--tag", "localhost/" + arch}, lent,
				[]string{"--build-arg", "VERSION=v1.2.3", "--build-arg", "COMMIT=" + commit, clone.dir})...)
			container := b.create(t, "from", "--arch", arch, "localhost/"+arch)
			config := b.check(t, container, arch)
			if arch != runtime.GOARCH {
				return
			}
			contains(t, b.do(t, "run", container, "/authzen-pep", "version"), "authzen-pep v1.2.3 (commit "+commit+",")
			contains(t, b.do(t, "run", container, "/authzen-pep", "demo", "--once"), lastOfTheDemo)
			b.checkServe(t, container, config, authority)
		})
	}
}

// checkServe runs the image's own command. A request passes only if the image's CA roots and time zones work.
func (b buildah) checkServe(t *testing.T, container string, config imageConfig, authority *certstest.Certificate) {
	t.Helper()
	handler, err := cedarpdp.New([]byte(`permit (principal, action == Action::"GET", resource) when { context.hour == 9 };`), nil)
	rig.Must(t, err)
	pdp := httptest.NewUnstartedServer(handler)
	pdp.TLS = &tls.Config{Certificates: []tls.Certificate{authority.Issue(t, "127.0.0.1").TLS}}
	pdp.StartTLS()
	t.Cleanup(pdp.Close)

	rules := rig.WriteFile(t, t.TempDir(), "app.yaml", `
version: 1
identity: [{header: {claims: {sub: x-caller}}}]
rules:
  - match: {path: /}
    evaluation:
      subject: {type: user, id: $token.sub}
      context: {hour: "$timestamp('2020-01-01T00:00:00Z').getHours('Asia/Tokyo')"}
`)
	run := []string{"run", "--volume", filepath.Dir(rules) + ":/etc/authzen-pep:ro"}
	for name, value := range serveEnv(pdp.URL) {
		run = append(run, "--env", name+"="+value)
	}
	serve := b.command(slices.Concat(b.program, run, []string{container}, config.Entrypoint, config.Cmd)...)
	client := guard(t, serve, rig.Env{"PEP_RULES": rules})
	client.Get(t, "/", "X-Caller: alice").Passed(t)
	client.Do(t, rig.Request{Method: http.MethodDelete, Target: "/", Headers: []string{"X-Caller: alice"}}).Refused(t, pep.Denied)
}
