//go:build extended

package bench

import (
	"cmp"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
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
	baseline    bool
	otherRules  int
	body        bool
	login       bool
	connections int

	// The first warm requests of the traffic are not measured, and the next count are.
	traffic     traffic
	warm, count int
	cache       string
}

func scenarios(w *world) []scenario {
	users, keys := sized(100), sized(100)*sized(100)
	known := w.tokens[:users]
	all := []scenario{
		{name: "floor", title: "The floor", floor: true},
		{name: "hit", title: "Cache hit", against: "floor"},
		{name: "rules", title: "Hit, 10,000 rules", against: "hit", otherRules: sized(10000) - 1},
		{name: "miss", title: "Cache miss", against: "floor", traffic: among(known, 1<<30), count: sized(15000), cache: "miss"},
		{name: "first-token", title: "Hit, first-seen token", against: "hit", count: len(w.tokens) - users, traffic: func(n int) (string, int) {
			if n < keys {
				return among(known, users)(n)
			}
			return w.tokens[(users+n-keys)%len(w.tokens)], 0
		}},
		{name: "body", title: "Hit, id from 1 KiB of JSON", against: "hit", body: true},
		{name: "lookup", title: "Hit, login cookie and cached lookup", against: "hit", login: true},
		{name: "keys", title: "Hit, ten times the keys", against: "hit", traffic: among(known, 10*users), warm: 10 * keys},
		{name: "tokens", title: "Hit, ten times the tokens", against: "hit", traffic: among(w.tokens[:10*users], users), warm: 10 * keys},
		{name: "floor-connections", title: "The floor, ten connections", against: "floor", floor: true, connections: 10},
		{name: "connections", title: "Hit, ten connections", against: "floor-connections", connections: 10},
	}
	for _, s := range all {
		if *baseline != "" && (s.name == "hit" || s.name == "miss") {
			s.name, s.title, s.against, s.baseline = s.name+"-baseline", s.title+", the baseline", s.name, true
			all = append(all, s)
		}
	}
	return all
}

// turns is how often in a round the scenarios take over from each other. The
// speed of a shared machine drifts within seconds.
const turns = 25

// TestCPU measures the server's CPU time for a check, with no proxy in between.
func TestCPU(t *testing.T) {
	w := newWorld(t, sized(8000))
	wanted := regexp.MustCompile(*only)
	all := slices.DeleteFunc(scenarios(w), func(s scenario) bool { return !wanted.MatchString(s.name) })
	got := figures{}
	for range roundCount() {
		t.Run("round", func(t *testing.T) {
			var loads []*load
			for _, s := range all {
				loads = append(loads, s.start(t, w))
			}
			for range turns {
				for _, l := range loads {
					l.turn(t)
				}
				slices.Reverse(loads)
			}
			for _, l := range loads {
				_, peak := residentMiB(t, l.server.Process)
				got.add(l.name, map[string]float64{"cpu": l.used / float64(l.next-l.warm), "peak": peak})
				if *profiles != "" && !l.floor {
					saveProfile(t, l.server.Admin, l.name, func() { l.turn(t) })
				}
			}
		})
	}

	header("Scenario", "CPU for a check, µs", "Against", "Ratio", "Peak memory, MiB")
	for _, s := range all {
		own := got[s.name]
		row(s.title, own["cpu"].spread(1), s.against, own["cpu"].over(got[s.against]["cpu"]).spread(2), own["peak"].spread(0))
	}
}

// load is a scenario that is running.
type load struct {
	scenario
	server *rig.Server
	envoy  *checker
	next   int     // request of the traffic
	used   float64 // by the server in its turns, in microseconds
}

func (s scenario) start(t *testing.T, w *world) *load {
	if s.traffic == nil {
		s.traffic = among(w.tokens[:sized(100)], sized(100))
	}
	s.warm, s.count, s.cache = cmp.Or(s.warm, sized(100)*sized(100)), cmp.Or(s.count, sized(50000)), cmp.Or(s.cache, "hit")
	l := &load{scenario: s, next: s.warm}
	switch {
	case s.floor:
		l.server, l.cache = w.serveFloor(t), ""
	case s.baseline:
		l.server = w.serveBaseline(t, w.rules(s.otherRules, s.body))
	case s.login:
		l.server = w.serve(t, w.loginRules(t), nil)
	default:
		l.server = w.serve(t, w.rules(s.otherRules, s.body), nil)
	}
	l.envoy = dial(t, l.server, max(s.connections, 1))
	l.envoy.body = s.body
	if s.login {
		l.traffic = among(w.logIn(t, l.envoy, sized(100)), sized(100))
	}
	l.envoy.send(t, l.traffic, 0, s.warm, "")
	return l
}

func (l *load) turn(t *testing.T) {
	before, from := cpuMicros(t, l.server.Process), l.next
	l.next += l.count / turns
	l.envoy.send(t, l.traffic, from, l.next, l.cache)
	l.used += cpuMicros(t, l.server.Process) - before
}

// saveProfile saves ten more seconds of a load, which turn goes on with.
func saveProfile(t *testing.T, admin, name string, turn func()) {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+admin+"/debug/pprof/profile?seconds=10", nil)
	rig.Must(t, err)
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
		done <- cmp.Or(err, os.WriteFile(filepath.Join(*profiles, name+".prof"), data, 0o644))
	}()
	for len(done) == 0 {
		turn()
	}
	rig.Must(t, <-done)
}

// TestMemory measures a server that has just started, and one whose cache of
// 100,000 decisions is full and turning over.
func TestMemory(t *testing.T) {
	w := newWorld(t, sized(100))
	got := interleave(t, []string{"server"}, func(t *testing.T, _ int) map[string]float64 {
		server := w.serve(t, w.rules(0, false), nil)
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
