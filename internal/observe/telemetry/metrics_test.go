package telemetry

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/observe"
	"github.com/authzen-pep/authzen-pep/pep"
)

// setEnv leaves only these of OpenTelemetry's variables, each given as NAME=value.
func setEnv(t testing.TB, settings ...string) {
	for _, setting := range os.Environ() {
		if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "OTEL_") {
			t.Setenv(name, "")
		}
	}
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
}

func start(t testing.TB, settings ...string) *Telemetry {
	t.Helper()
	setEnv(t, settings...)
	telemetry, err := New(t.Context(), "1.2.3", nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = telemetry.Shutdown(context.Background()) }) // it fails if the test has shut it down
	return telemetry
}

func hit() *observe.Result {
	return &observe.Result{
		Duration: 20 * time.Microsecond, Method: "GET", App: "docs", Rule: "read",
		Code: pep.Permitted, Status: 200, Enforced: true, Cache: "hit",
	}
}

func scrape(t *testing.T, telemetry *Telemetry) string {
	t.Helper()
	reply := httptest.NewRecorder()
	telemetry.Handler().ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	if reply.Code != http.StatusOK {
		t.Fatalf("status %d: %s", reply.Code, reply.Body)
	}
	return reply.Body.String()
}

// everything is a scrape in which every metric has a value.
func everything(t *testing.T) string {
	t.Helper()
	telemetry := start(t)
	rig.Must(t, telemetry.Watch(Sources{
		PDPs: map[string]PDP{"": {
			Replicas: func() map[string]bool { return map[string]bool{"https://a": true, "https://b": false} },
			Cache: func() cache.Stats {
				return cache.Stats{Entries: 1, Bytes: 2, Calls: 3, Evictions: 4, Refreshes: 5, Purged: 6}
			},
		}},
		BrokenResources: func() int { return 0 },
		LostLines:       func() uint64 { return 7 },
		BrokenFiles:     func() int { return 8 },
		Waiting:         func() int { return 9 },
		Subscribed:      func() bool { return true },
		BlocksComplete:  func() bool { return false },
	}))
	telemetry.EndCheck(Span{}, hit())
	telemetry.EndCheck(Span{}, hit())
	telemetry.EndCheck(Span{}, &observe.Result{App: "a\"\n\xff", Code: pep.NoRule, Cache: "unheard of"})
	telemetry.ObservePDP("", "https://a", "ok", 3*time.Millisecond)
	telemetry.ObserveLookup("wiki", "revision", "ok", time.Millisecond)
	telemetry.ObserveReload(false)
	return scrape(t, telemetry)
}

func expectSamples(t *testing.T, text string, samples ...string) {
	t.Helper()
	for _, sample := range samples {
		if !strings.Contains(text, "\n"+prefix+sample+"\n") {
			t.Errorf("the scrape lacks %s", sample)
		}
	}
}

func TestScrape(t *testing.T) {
	expectSamples(t, everything(t),
		`build_info{version="1.2.3"} 1`,
		`checks_total{app="docs",code="permitted",enforced="true",rule="read"} 2`,
		`checks_total{app="a\"\n`+"\uFFFD"+`",code="no_rule",enforced="false",rule=""} 1`,
		`check_duration_seconds_bucket{cache="hit",le="1e-05"} 0`,
		`check_duration_seconds_bucket{cache="hit",le="2.5e-05"} 2`,
		`cache_results_total{cache="hit"} 2`, `cache_results_total{cache="none"} 1`, `cache_results_total{cache="stale"} 0`,
		`cache_entries 1`, `cache_bytes 2`, `cache_calls_in_flight 3`,
		`cache_evictions_total 4`, `cache_refreshes_total 5`, `cache_purged_total 6`,
		`decision_log_lost_lines_total 7`, `rules_files_broken 8`, `checks_waiting 9`, `valkey_subscribed 1`, `blocks_complete 0`,
		`pdp_replica_up{replica="https://a"} 1`, `pdp_replica_up{replica="https://b"} 0`,
		`pdp_call_duration_seconds_sum{outcome="ok",replica="https://a"} 0.003`,
		`reloads_total{result="failed"} 1`, `reloads_total{result="ok"} 0`,
	)
}

func TestEachScrapeHasTheDurationOfEveryCheck(t *testing.T) {
	telemetry, total := start(t), 0
	for _, more := range []int{1, 63, 64, 65, 0, 1000} {
		for range more {
			telemetry.EndCheck(Span{}, hit())
		}
		total += more
		count := strconv.Itoa(total)
		expectSamples(t, scrape(t, telemetry), `check_duration_seconds_count{cache="hit"} `+count, `cache_results_total{cache="hit"} `+count)
	}
}

func TestAMissingSourceHasNoMetric(t *testing.T) {
	if text := scrape(t, start(t)); strings.Contains(text, "valkey") || strings.Contains(text, "cache_entries") {
		t.Errorf("got %s", text)
	}
}

func TestSeriesAreBoundedAndNoCheckGoesUncounted(t *testing.T) {
	telemetry := start(t)
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for i := range maxSeries + 100 {
				telemetry.EndCheck(Span{}, &observe.Result{Rule: strconv.Itoa(i), Code: pep.Denied})
			}
		})
	}
	callers.Wait()
	telemetry.EndCheck(Span{}, &observe.Result{Rule: "0", Code: pep.Overloaded})
	text := scrape(t, telemetry)
	expectSamples(t, text,
		`checks_total{app="",code="denied",enforced="false",rule="0"} 4`,
		`checks_total{app="(other)",code="denied",enforced="false",rule="(other)"} 400`,
		`checks_total{app="(other)",code="overloaded",enforced="false",rule="(other)"} 1`)
	if got := strings.Count(text, "checks_total{"); got != maxSeries+2 {
		t.Errorf("%d series, want %d", got, maxSeries+2)
	}
}

func TestACheckWithoutAnExporterAllocatesNothing(t *testing.T) {
	telemetry, request, record := start(t), &pep.Request{TraceParent: parent}, hit()
	if n := testing.AllocsPerRun(1000, func() { telemetry.EndCheck(telemetry.StartCheck(request), record) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkCheck(b *testing.B) {
	telemetry, request, record := start(b), &pep.Request{TraceParent: parent}, hit()
	b.ReportAllocs()
	for b.Loop() {
		telemetry.EndCheck(telemetry.StartCheck(request), record)
	}
}
