//go:build extended

package limits

import (
	"bytes"
	"io"
	"maps"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/procfs"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// softLimit is the GOMEMLIMIT that the server sets itself in a container of 512 MiB.
	softLimit = "341MiB"
	maxPeak   = 400 << 20
	maxBody   = 1 << 20
)

// plainBinary is built without the race detector, which takes many times the memory.
var plainBinary = sync.OnceValues(func() (string, error) {
	path := rig.Root("bin", "test-limits", "authzen-pep")
	return path, exec.Command("go", "build", "-C", rig.Root(), "-buildvcs=false", "-o", path, "./cmd/authzen-pep").Run()
})

func serveCommand(t testing.TB, settings rig.Env) (*exec.Cmd, rig.Env) {
	env := rig.Env{
		"GOMEMLIMIT": softLimit, "PEP_GRPC_ADDR": "127.0.0.1:0", "PEP_ADMIN_ADDR": "127.0.0.1:0", "PEP_HTTP_ADDR": "127.0.0.1:0",
		"PEP_HTTP_STYLE": "envoy", "PEP_SHUTDOWN_DELAY": "0s", "PEP_PDP_TIMEOUT": "25s", "PEP_PDP_DISCOVERY": "off",
	}
	maps.Copy(env, settings)
	path, err := plainBinary()
	rig.Must(t, err)
	cmd := exec.Command(path, "serve")
	cmd.Env = child.Environ(env)
	return cmd, env
}

// start runs a server with these rules files and a PDP that denies eve, but no proxy
// yet. The test fails if the server's resident memory ever passes maxPeak.
func start(t testing.TB, settings rig.Env, files ...string) *rig.Stack {
	t.Helper()
	s := &rig.Stack{Client: rig.Client{App: rig.NewApp(t)}, PDP: rig.NewPDP(t), Issuer: rig.NewIssuer(t), Dir: t.TempDir()}
	s.PDP.Decide(deniesEve)
	for i, rules := range files {
		s.Write(t, string(rune('a'+i))+".yaml", rules)
	}
	all := rig.Env{"PEP_RULES": s.Dir, "PEP_PDP_URL": s.PDP.URL}
	maps.Copy(all, settings)
	cmd, env := serveCommand(t, all)
	process := rig.Spawn(t, cmd)
	bound, err := process.Listening(t.Context())
	rig.Must(t, err)
	s.Server = &rig.Server{Process: process, GRPC: bound["grpc"], Admin: bound["admin"], HTTP: bound["http"], Env: env}
	t.Cleanup(func() {
		proc, err := procfs.NewProc(process.PID())
		rig.Must(t, err)
		status, err := proc.NewStatus()
		rig.Must(t, err)
		t.Logf("the server's peak was %d MiB", status.VmHWM>>20)
		if status.VmHWM == 0 || status.VmHWM > maxPeak {
			t.Fail()
		}
	})
	return s
}

func isEve(q authzen.Request) bool {
	id, _ := q.Subject.ID.(string)
	return strings.HasPrefix(id, "eve")
}

func deniesEve(q authzen.Request) rig.Decision { return rig.Decision{Permit: !isEve(q)} }

// holdEve keeps the PDP from answering eve until release is called.
func holdEve(t testing.TB, pdp *rig.PDP) (release func()) {
	gate := make(chan struct{})
	pdp.Decide(func(q authzen.Request) rig.Decision {
		if isEve(q) {
			<-gate
		}
		return deniesEve(q)
	})
	release = sync.OnceFunc(func() { close(gate) })
	t.Cleanup(release)
	return release
}

// eachFilter runs a test with the options of ext_authz and of ext_proc.
func eachFilter(t *testing.T, test func(*testing.T, rig.EnvoyOptions)) {
	t.Run("ext_authz", func(t *testing.T) { test(t, rig.EnvoyOptions{FailOpen: true}) })
	t.Run("ext_proc", func(t *testing.T) { test(t, rig.EnvoyOptions{FailOpen: true, ExtProc: true}) })
}

// flood is requests that are all under way at once.
type flood struct {
	t       testing.TB
	client  *http.Client
	senders sync.WaitGroup

	mu    sync.Mutex
	codes map[pep.Code]int
}

// newFlood sends from an address of its own on loopback.
func newFlood(t testing.TB) *flood {
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 66)}}
	transport := &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}
	f := &flood{t: t, client: &http.Client{Transport: transport, Timeout: 2 * rig.Patience}, codes: map[pep.Code]int{}}
	t.Cleanup(f.senders.Wait)
	return f
}

// overHTTP2 makes the flood share a few connections, so that it can be larger.
func (f *flood) overHTTP2() *flood {
	transport, _ := f.client.Transport.(*http.Transport)
	transport.Protocols, transport.DisableKeepAlives, transport.MaxConnsPerHost = new(http.Protocols), false, 1
	transport.Protocols.SetUnencryptedHTTP2(true)
	f.t.Cleanup(transport.CloseIdleConnections)
	return f
}

// cutOff stands for a refusal that was lost, because Envoy closed the connection
// while the body was still being sent.
const cutOff pep.Code = "cut off"

func (f *flood) send(url string, body []byte, headers ...string) {
	f.sendFrom(url, bytes.NewReader(body), headers...)
}

func (f *flood) sendFrom(url string, body io.Reader, headers ...string) {
	request, err := http.NewRequest(http.MethodPost, url, body)
	rig.Must(f.t, err)
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Set(name, value)
	}
	request.Host = request.Header.Get("Host")
	f.senders.Go(func() {
		code := cutOff
		if response, err := f.client.Do(request); err == nil {
			_, _ = io.Copy(io.Discard, response.Body)
			response.Body.Close()
			code = pep.Code(response.Header.Get("X-Authzen-Code"))
		}
		f.note(code)
	})
}

func (f *flood) note(code pep.Code) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.codes[code]++
}

func (f *flood) count(codes ...pep.Code) (sum int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, code := range codes {
		sum += f.codes[code]
	}
	return sum
}

// endsIn waits for the flood, and fails the test if a request got any other code.
func (f *flood) endsIn(codes ...pep.Code) {
	f.t.Helper()
	f.senders.Wait()
	f.t.Logf("the flood got %v", f.codes)
	others := maps.Clone(f.codes)
	for _, code := range codes {
		delete(others, code)
	}
	if len(others) > 0 {
		f.t.Errorf("want only %v", codes)
	}
}

// onlyAliceArrived fails the test if the app saw a request for another path than /alice.
func onlyAliceArrived(t testing.TB, app *rig.App) {
	t.Helper()
	for _, seen := range app.Seen() {
		if !strings.HasPrefix(seen.Target, "/alice") {
			t.Fatalf("the app saw %s %s", seen.Method, seen.Target)
		}
	}
}

func metric(t testing.TB, s *rig.Server, name string) string {
	t.Helper()
	_, rest, _ := strings.Cut(rig.Client{Addr: s.Admin}.Get(t, "/metrics").Body, "\nauthzen_pep_"+name+" ")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}
