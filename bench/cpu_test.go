//go:build extended

package bench

import (
	"cmp"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

const adminToken = "a-token-for-profiles"

// scenario is a server and its load. Its zero values are those of a plain hit.
type scenario struct {
	name, title string
	// against names the scenario that it is compared with.
	against string

	floor       bool
	otherRules  int
	body        bool
	connections int
	env         rig.Env

	// The first warm requests of the traffic are not measured, and the next count are.
	traffic     traffic
	warm, count int
	cache       string
}

func scenarios(w *world) []scenario {
	users, keys := sized(100), sized(100)*sized(100)
	known := w.tokens[:users]
	// Filling ten times the keys would otherwise take a good part of their life.
	longLife := rig.Env{"PEP_CACHE_TTL": "1h"}
	return []scenario{
		{name: "floor", title: "The floor", floor: true},
		{name: "hit", title: "Cache hit", against: "floor"},
		{name: "rules", title: "Hit, 10,000 rules", against: "hit", otherRules: sized(10000) - 1},
		{name: "miss", title: "Cache miss", against: "floor", traffic: among(known, 1<<30), count: sized(15000), cache: "miss"},
		{name: "first-token", title: "Hit, first-seen token", against: "hit", count: len(w.tokens) - users, traffic: func(n int) (string, int) {
			if n < keys {
				return among(known, users)(n)
			}
			return w.tokens[users+n-keys], 0
		}},
		{name: "body", title: "Hit, id from 1 KiB of JSON", against: "hit", body: true},
		{name: "keys", title: "Hit, ten times the keys", against: "hit", traffic: among(known, 10*users), warm: 10 * keys, env: longLife},
		{name: "tokens", title: "Hit, ten times the tokens", against: "hit", traffic: among(w.tokens[:10*users], users), warm: 10 * keys},
		{name: "floor-connections", title: "The floor, ten connections", against: "floor", floor: true, connections: 10},
		{name: "connections", title: "Hit, ten connections", against: "floor-connections", connections: 10},
	}
}

// TestCPU measures the server's CPU time for a check, with no proxy in between.
func TestCPU(t *testing.T) {
	w := newWorld(t, sized(8000))
	all := scenarios(w)
	var names []string
	for _, s := range all {
		names = append(names, s.name)
	}
	got := interleave(t, names, func(t *testing.T, i int) map[string]float64 { return all[i].run(t, w) })

	header("Scenario", "CPU for a check, µs", "Against", "Ratio", "Peak memory, MiB")
	for _, s := range all {
		if own := got[s.name]; len(own) > 0 {
			row(s.title, own["cpu"].spread(1), s.against, own["cpu"].over(got[s.against]["cpu"]).spread(2), own["peak"].spread(0))
		}
	}
}

func (s scenario) run(t *testing.T, w *world) map[string]float64 {
	if s.traffic == nil {
		s.traffic = among(w.tokens[:sized(100)], sized(100))
	}
	warm, count, cache := cmp.Or(s.warm, sized(100)*sized(100)), cmp.Or(s.count, sized(50000)), cmp.Or(s.cache, "hit")
	if !*full {
		s.env = rig.Env{"PEP_CACHE_TTL": "1h"} // the machine may be busy with other tests
	}
	var server *rig.Server
	if s.floor {
		server, cache = w.serveFloor(t), ""
	} else {
		server = w.serve(t, w.rules(s.otherRules, s.body), s.env)
	}
	envoy := dial(t, server, max(s.connections, 1))
	envoy.body = s.body
	envoy.send(t, s.traffic, 0, warm, "")
	if *profiles != "" && !s.floor {
		defer profile(t, server, filepath.Join(*profiles, s.name+".prof"))()
	}

	before := cpuMicros(t, server.Process)
	envoy.send(t, s.traffic, warm, warm+count, cache)
	used := cpuMicros(t, server.Process) - before
	_, peak := residentMiB(t, server.Process)
	return map[string]float64{"cpu": used / float64(count), "peak": peak}
}

// profile saves the server's next five seconds, and returns the function that waits for that.
func profile(t *testing.T, server *rig.Server, path string) (wait func()) {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+server.Admin+"/debug/pprof/profile?seconds=5", nil)
	must(t, err)
	request.Header.Set("Authorization", "Bearer "+adminToken)
	done := make(chan error, 1)
	go func() {
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			done <- err
			return
		}
		defer response.Body.Close()
		data, err := io.ReadAll(response.Body)
		done <- cmp.Or(err, os.WriteFile(path, data, 0o644))
	}()
	return func() { must(t, <-done) }
}

// TestMemory measures a server that has just started, and one whose cache of
// 100,000 decisions is full and turning over.
func TestMemory(t *testing.T) {
	w := newWorld(t, sized(100))
	got := interleave(t, []string{"server"}, func(t *testing.T, _ int) map[string]float64 {
		server := w.serve(t, w.rules(0, false), rig.Env{"PEP_CACHE_TTL": "1h"})
		time.Sleep(time.Second) // it fetches keys and metadata
		idle, _ := residentMiB(t, server.Process)

		envoy, requests, last := dial(t, server, 1), among(w.tokens, 1<<30), sized(150000)
		envoy.send(t, requests, 0, last, "miss")
		envoy.send(t, requests, last-sized(90000), last, "hit")
		_, peak := residentMiB(t, server.Process)
		return map[string]float64{"idle": idle, "peak": peak}
	})["server"]

	header("Resident memory", "MiB")
	row("Idle", got["idle"].spread(0))
	row("Peak, 100,000 decisions cached, under load", got["peak"].spread(0))
}
