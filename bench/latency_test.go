//go:build extended

package bench

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// connections bounds the requests under way. One that must wait for a connection
// is timed from when it was due all the same.
const connections = 32

// browser sends requests through a real Envoy. It shares the machine with what it
// measures, so it opens its connections beforehand and does without http.Transport.
type browser struct {
	envoy   *child.Envoy
	idle    chan *bufio.ReadWriter
	headers string
	traffic traffic
}

func (w *world) through(t *testing.T, server *rig.Server, requests traffic) *browser {
	return browse(t, server.Front(t, w.app.Listener.Addr().String(), rig.EnvoyOptions{Manager: map[string]any{"access_log": nil}}), requests)
}

func browse(t *testing.T, envoy *child.Envoy, requests traffic) *browser {
	b := &browser{envoy: envoy, idle: make(chan *bufio.ReadWriter, connections), headers: "host: docs.example.com\r\n", traffic: requests}
	for _, line := range clientHeaders {
		b.headers += line[0] + ": " + line[1] + "\r\n"
	}
	for range connections {
		conn, err := net.Dial("tcp", envoy.Listeners[0])
		rig.Must(t, err)
		t.Cleanup(func() { conn.Close() })
		b.idle <- bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn))
	}
	return b
}

func (b *browser) get(_ context.Context, n int) error {
	conn := <-b.idle
	defer func() { b.idle <- conn }()
	token, document := b.traffic(n)
	fmt.Fprintf(conn, "GET /documents/%d HTTP/1.1\r\n%sauthorization: %s\r\n\r\n", document, b.headers, token)
	if err := conn.Flush(); err != nil {
		return err
	}
	response, err := http.ReadResponse(conn.Reader, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		body, _ := io.ReadAll(response.Body)
		return fmt.Errorf("request %d got %s: %s", n, response.Status, body)
	}
	return nil
}

// saturation is the rate at which count requests are answered when they come as fast as that.
func (b *browser) saturation(t *testing.T, count int) float64 {
	start := time.Now()
	rig.Must(t, closedLoop(t.Context(), count, b.get))
	return float64(count) / time.Since(start).Seconds()
}

// paced sends requests at a fixed rate whatever comes back, and gives their
// latencies in milliseconds.
func (b *browser) paced(t *testing.T, rate float64, count int) []float64 {
	took, start := make([]float64, count), time.Now()
	group, ctx := errgroup.WithContext(t.Context())
	group.SetLimit(connections)
	for n := range count {
		due := start.Add(time.Duration(float64(n) / rate * float64(time.Second)))
		for wait := time.Until(due); wait > 0; wait = time.Until(due) {
			// time.Sleep can be a millisecond late, which is more than a request takes.
			pause := unix.NsecToTimeval(wait.Nanoseconds())
			_, _ = unix.Select(0, nil, nil, nil, &pause)
		}
		group.Go(func() error {
			err := b.get(ctx, n)
			took[n] = time.Since(due).Seconds() * 1000
			return err
		})
	}
	rig.Must(t, group.Wait())
	return took
}

func percentiles(took []float64) map[string]float64 {
	slices.Sort(took)
	return map[string]float64{"p50": took[len(took)/2], "p99": took[len(took)*99/100]}
}

// TestEnvoy measures the latency of hits through Envoy, and the floor's at the
// same rates: a half and a quarter of the hits that the machine can take.
func TestEnvoy(t *testing.T) {
	w := newWorld(t, sized(100))
	requests := among(w.tokens, sized(100))
	names := []string{"The floor", "Cache hit"}
	browsers := []*browser{w.through(t, w.serveFloor(t), requests), w.through(t, w.serve(t, w.rules(0, false), nil), requests)}
	for _, b := range browsers {
		b.saturation(t, sized(10000))
	}
	for _, share := range []float64{0.5, 0.25} {
		got, rates := figures{}, series{}
		for range roundCount() {
			rate := share * browsers[1].saturation(t, sized(20000))
			var took [2][]float64
			for turn := range 2 * turns {
				took[turn%2] = append(took[turn%2], browsers[turn%2].paced(t, rate, sized(int(2000*share)))...)
			}
			for i, name := range names {
				got.add(name, percentiles(took[i]))
			}
			rates = append(rates, rate)
		}

		header(fmt.Sprintf("Through Envoy at %.0f%% of saturation, %.0f a second", 100*share, rates.median()), "p50, ms", "p99, ms")
		for _, name := range names {
			row(name, got[name]["p50"].spread(2), got[name]["p99"].spread(2))
		}
		floor, hit := got[names[0]], got[names[1]]
		row("Ratio", hit["p50"].over(floor["p50"]).spread(2), hit["p99"].over(floor["p99"]).spread(2))
	}
}

// TestCerbos measures what the cache saves in front of a real PDP.
func TestCerbos(t *testing.T) {
	const rate = 300
	w := newWorld(t, sized(100))
	cerbos, url := startCerbos(t)
	names, sizes := []string{"Cache off", "Cache hit"}, []string{"0", "100000"}
	got := interleave(t, names, func(t *testing.T, i int) map[string]float64 {
		server := w.serve(t, w.rules(0, false), rig.Env{"PEP_PDP_URL": url, "PEP_CACHE_SIZE": sizes[i]})
		b, count := w.through(t, server, among(w.tokens, 5)), sized(1500)
		b.saturation(t, 5*len(w.tokens))
		before := cpuMicros(t, server.Process) + cpuMicros(t, cerbos)
		measured := percentiles(b.paced(t, rate, count))
		measured["cpu"] = (cpuMicros(t, server.Process) + cpuMicros(t, cerbos) - before) / float64(count)
		return measured
	})

	header(fmt.Sprintf("Envoy and Cerbos, %d requests a second", rate), "p50, ms", "p99, ms", "CPU of authzen-pep and Cerbos, µs")
	for _, name := range names {
		row(name, got[name]["p50"].spread(2), got[name]["p99"].spread(2), got[name]["cpu"].spread(0))
	}
	off, hit := got[names[0]], got[names[1]]
	row("Ratio", off["p50"].over(hit["p50"]).spread(1), off["p99"].over(hit["p99"]).spread(1), off["cpu"].over(hit["cpu"]).spread(1))
}

func startCerbos(t *testing.T) (_ *child.Process, url string) {
	dir, addr := t.TempDir(), rig.FreeAddr(t)
	rig.WriteFile(t, dir, "policies/document.yaml", `apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: document
  version: default
  rules:
    - {actions: [read], roles: [user], effect: EFFECT_ALLOW, condition: {match: {expr: 'P.id != "bob"'}}}
`)
	config := rig.WriteFile(t, dir, "conf.yaml", fmt.Sprintf(`
server: {httpListenAddr: %q, grpcListenAddr: %q, metricsEnabled: false, apiExplorerEnabled: false}
telemetry: {disabled: true}
storage: {driver: disk, disk: {directory: %q}}
`, addr, rig.FreeAddr(t), dir+"/policies"))
	process := rig.Spawn(t, exec.Command(rig.Tool(t, "cerbos"), "server", "--config="+config, "--log-level=warn"))
	rig.Eventually(t, "Cerbos", func() bool {
		response, err := http.Get("http://" + addr + "/_cerbos/health")
		if err != nil {
			return false
		}
		defer response.Body.Close()
		return response.StatusCode == http.StatusOK
	})
	return process, "http://" + addr
}
