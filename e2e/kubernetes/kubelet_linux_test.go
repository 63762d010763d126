//go:build extended

package kubernetes

import (
	"cmp"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/go-json-experiment/json"
	"golang.org/x/sys/unix"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// isolated reports whether the test has a network and mounts of its own, where a pod can have its
// fixed ports and paths. If not, it runs the test again in such namespaces.
func isolated(t *testing.T) bool {
	t.Helper()
	const marker = "TEST_IS_ISOLATED"
	if os.Getenv(marker) != "" {
		socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		rig.Must(t, err)
		loopback, err := unix.NewIfreq("lo")
		rig.Must(t, err)
		loopback.SetUint16(unix.IFF_UP)
		rig.Must(t, cmp.Or(unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, loopback), unix.Close(socket)))
		return true
	}
	t.Parallel()
	rig.Binary(t) // nothing can be downloaded from in there
	for _, name := range []string{"envoy", "helm", "valkey"} {
		rig.Tool(t, name)
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), marker+"=1")
	cmd.SysProcAttr = becoming(0, 0)
	cmd.SysProcAttr.Unshareflags = syscall.CLONE_NEWNET | syscall.CLONE_NEWNS
	if output, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()) {
		t.Fatalf("the run in namespaces of its own (which need root, or unprivileged user namespaces): %v\n%s", err, output)
	}
	return false
}

// becoming gives a child these ids: truly if we are root, and else in a user namespace.
func becoming(uid, gid int) *syscall.SysProcAttr {
	if trulyRoot() {
		return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
	}
	return &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: uid, HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: gid, HostID: os.Getgid(), Size: 1}},
	}
}

func trulyRoot() bool {
	mapped, _ := os.ReadFile("/proc/self/uid_map")
	return os.Getuid() == 0 && !strings.HasSuffix(string(mapped), " 1\n") // a map of one id is ours
}

type probe struct {
	HTTPGet struct {
		Path string
		Port any
	}
}

type ids struct{ RunAsUser, RunAsGroup, FSGroup int }

type container struct {
	Name          string
	Command, Args []string
	Env           []struct{ Name, Value string }
	Ports         []struct {
		Name          string
		ContainerPort int
	}
	StartupProbe, ReadinessProbe, LivenessProbe probe
	SecurityContext                             ids
	VolumeMounts                                []struct{ Name, MountPath, SubPath string }
}

type volume struct {
	Name      string
	ConfigMap *struct{ Name string }
	Projected struct {
		DefaultMode fs.FileMode
		Sources     []struct {
			Secret struct {
				Name  string
				Items []struct{ Key, Path string }
			}
		}
	}
}

// files holds the text of ConfigMaps and Secrets, by name and key.
type files = map[string]object

// pod is the container authzen-pep of a Deployment, run as a kubelet would run it.
type pod struct {
	*rig.Server
	container
	root    string
	group   int
	volumes map[string]volume
}

func startPod(t *testing.T, deployment object, data files) *pod {
	t.Helper()
	var spec struct {
		InitContainers, Containers []container
		SecurityContext            ids
		Volumes                    []volume
	}
	text, err := json.Marshal(at(deployment, "spec", "template", "spec"))
	rig.Must(t, err)
	rig.Must(t, json.Unmarshal(text, &spec, json.MatchCaseInsensitiveNames(true)))
	p := &pod{container: append(spec.InitContainers, spec.Containers...)[0], group: spec.SecurityContext.FSGroup, volumes: map[string]volume{}}
	for _, v := range spec.Volumes {
		p.volumes[v.Name] = v
	}
	p.root = imageRoot(t)
	p.update(t, data)

	// The pod sees its root through a read-only mount, and the test writes beneath that.
	view := t.TempDir()
	rig.Must(t, unix.Mount(p.root, view, "", unix.MS_BIND, ""))
	t.Cleanup(func() { rig.Must(t, unix.Unmount(view, unix.MNT_DETACH)) })
	rig.Must(t, unix.MountSetattr(unix.AT_FDCWD, view, 0, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}))

	user := cmp.Or(p.SecurityContext.RunAsUser, spec.SecurityContext.RunAsUser)
	if p.Name != "authzen-pep" || p.Command != nil || user == 0 {
		t.Fatalf("want the image's own entry point and a user other than root: %s", text)
	}
	cmd := exec.Command("/authzen-pep", p.Args...)
	cmd.Dir, cmd.Env = "/", p.environment(t)
	cmd.SysProcAttr = becoming(user, cmp.Or(p.SecurityContext.RunAsGroup, spec.SecurityContext.RunAsGroup))
	cmd.SysProcAttr.Chroot = view
	p.Server = &rig.Server{Process: rig.Spawn(t, cmd), GRPC: "127.0.0.1:9191", Admin: "127.0.0.1:9192"}

	rig.Must(t, p.Await(patient(t), func() bool { return p.probe(p.StartupProbe) == http.StatusOK }))
	if ready, live := p.probe(p.ReadinessProbe), p.probe(p.LivenessProbe); ready != http.StatusOK || live != http.StatusOK {
		t.Fatalf("the readiness probe got %d, and the liveness probe %d", ready, live)
	}
	if strings.Contains(p.Stderr(), "PEP_") {
		t.Errorf("the server has something to say of a variable:\n%s", p.Stderr())
	}
	return p
}

// imageRoot makes a folder with only the binary, and the libraries that a test build of it needs.
func imageRoot(t *testing.T) string {
	t.Helper()
	root := t.TempDir()
	install := func(from, to string) {
		rig.Must(t, os.Chmod(rig.WriteFile(t, root, to, rig.ReadFile(t, from)), 0o755))
	}
	install(rig.Binary(t), "authzen-pep")
	libraries, _ := exec.Command("ldd", rig.Binary(t)).Output() // fails for a static binary
	for _, library := range regexp.MustCompile(`/\S+`).FindAllString(string(libraries), -1) {
		install(library, library)
	}
	rig.Must(t, os.Chmod(root, 0o755))
	return root
}

func (p *pod) environment(t *testing.T) []string {
	t.Helper()
	var env []string
	for _, variable := range p.container.Env {
		env = append(env, variable.Name+"="+strings.ReplaceAll(variable.Value, "$$", "$"))
	}
	return env
}

// update writes each volume as the kubelet does: into a new folder, to which it then turns the link ..data.
func (p *pod) update(t *testing.T, data files) {
	t.Helper()
	for _, mount := range p.VolumeMounts {
		v, contents := p.volumes[mount.Name], object{}
		if mount.SubPath != "" || v.Name == "" {
			t.Fatalf("the mount %s is not that of a whole volume", mount.Name)
		}
		if v.ConfigMap != nil {
			contents = data[v.ConfigMap.Name]
		}
		for _, source := range v.Projected.Sources {
			for _, item := range source.Secret.Items {
				contents[item.Path] = data[source.Secret.Name][item.Key]
			}
		}
		dir := filepath.Join(p.root, mount.MountPath)
		rig.Must(t, os.MkdirAll(dir, 0o755))
		version, err := os.MkdirTemp(dir, "..version") //nolint:usetesting // it must be in the volume
		rig.Must(t, err)
		rig.Must(t, os.Chmod(version, 0o755))
		for name, text := range contents {
			if text == nil {
				t.Fatalf("the volume %s wants %s, which nothing holds", v.Name, name)
			}
			file := rig.WriteFile(t, version, name, text.(string))
			rig.Must(t, os.Chmod(file, cmp.Or(v.Projected.DefaultMode, 0o644)))
			if trulyRoot() {
				rig.Must(t, os.Chown(file, 0, p.group))
			}
			if err := os.Symlink("..data/"+name, filepath.Join(dir, name)); !os.IsExist(err) {
				rig.Must(t, err)
			}
		}
		rig.Must(t, os.Symlink(filepath.Base(version), filepath.Join(dir, "..data_tmp")))
		rig.Must(t, os.Rename(filepath.Join(dir, "..data_tmp"), filepath.Join(dir, "..data")))
	}
}

// probe returns the status, or 0. It calls an address other than 127.0.0.1, as the kubelet calls the pod's.
func (p *pod) probe(probe probe) int {
	port := probe.HTTPGet.Port
	for _, named := range p.Ports {
		if named.Name == port {
			port = named.ContainerPort
		}
	}
	response, err := http.Get(fmt.Sprintf("http://127.0.0.2:%v%s", port, probe.HTTPGet.Path))
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}
