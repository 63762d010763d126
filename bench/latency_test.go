//go:build extended

package bench

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/child"
)

// maxOpen bounds the requests under way. One that must wait for a place is timed
// from when it was due all the same.
const maxOpen = 256

// browser sends requests through a real Envoy.
type browser struct {
	url       string
	transport *http.Transport
	traffic   traffic
}

func (w *world) through(t *testing.T, server *rig.Server, requests traffic) *browser {
	envoy := server.Front(t, w.app.Listener.Addr().String(), rig.EnvoyOptions{Manager: map[string]any{"access_log": nil}})
	transport := &http.Transport{MaxIdleConnsPerHost: maxOpen, DisableCompression: true}
	t.Cleanup(transport.CloseIdleConnections)
	return &browser{"http://" + envoy.Listeners[0] + "/documents/", transport, requests}
}

func (b *browser) get(ctx context.Context, n int) error {
	token, document := b.traffic(n)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, b.url+strconv.Itoa(document), nil)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", token)
	for _, line := range clientHeaders {
		request.Header.Set(line[0], line[1])
	}
	response, err := b.transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("request %d got %s: %s", n, response.Status, body)
	}
	return err
}

// saturation is the rate at which count requests are answered when they come as fast as that.
func (b *browser) saturation(t *testing.T, count int) float64 {
	start := time.Now()
	must(t, closedLoop(t.Context(), count, b.get))
	return float64(count) / time.Since(start).Seconds()
}

// paced sends requests at a fixed rate whatever comes back, and gives their
// latencies in milliseconds.
func (b *browser) paced(t *testing.T, rate float64, count int) map[string]float64 {
	took, start := make([]float64, count), time.Now()
	group, ctx := errgroup.WithContext(t.Context())
	group.SetLimit(maxOpen)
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
	must(t, group.Wait())
	slices.Sort(took)
	return map[string]float64{"p50": took[count/2], "p99": took[count*99/100]}
}

// TestEnvoy measures the latency of hits through Envoy, at half the rate that
// saturates the machine with the floor.
func TestEnvoy(t *testing.T) {
	w := newWorld(t, sized(100))
	requests := among(w.tokens, sized(100))
	names := []string{"The floor", "Cache hit"}
	// Both stay up, so that rounds can be short and a noisy spell hits both.
	browsers := []*browser{w.through(t, w.serveFloor(t), requests), w.through(t, w.serve(t, w.rules(0, false), nil), requests)}
	for _, b := range browsers {
		b.saturation(t, sized(10000))
	}
	rate := browsers[0].saturation(t, sized(20000)) / 2
	got := interleave(t, names, func(t *testing.T, i int) map[string]float64 { return browsers[i].paced(t, rate, sized(15000)) })

	header(fmt.Sprintf("Through Envoy, %.0f requests a second", rate), "p50, ms", "p99, ms")
	for _, name := range names {
		row(name, got[name]["p50"].spread(2), got[name]["p99"].spread(2))
	}
	floor, hit := got[names[0]], got[names[1]]
	row("Ratio", hit["p50"].over(floor["p50"]).spread(2), hit["p99"].over(floor["p99"]).spread(2))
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
		measured := b.paced(t, rate, count)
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
