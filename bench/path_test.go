//go:build extended

package bench

import (
	"fmt"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

type object = map[string]any

// way is one way to check the requests that go through an Envoy.
type way struct {
	title string
	*browser
	// server is nil if all is done in Envoy's process.
	server *child.Process
	// admin is the address of the module's admin listener.
	admin string
}

const (
	bare     = "Envoy with no check"
	builtIn  = "Envoy's jwt_authn and RBAC, no PDP"
	empty    = "An empty ext_authz server"
	extAuthz = "authzen-pep over ext_authz"
	extProc  = "authzen-pep over ext_proc"
	module   = "authzen-pep as a module"
)

// ways starts them all. Each Envoy has one worker and no access log.
func (w *world) ways(t *testing.T) []way {
	app, requests, quiet := w.app.Listener.Addr().String(), among(w.tokens, sized(100)), object{"access_log": nil}
	floor := w.serveFloor(t)
	alone := func(title string, filters ...any) way {
		filters = append(filters, filter("router", "Router", object{}))
		envoy := floor.Front(t, app, rig.EnvoyOptions{Manager: object{"access_log": nil, "early_header_mutation_extensions": nil, "http_filters": filters}})
		return way{title: title, browser: browse(t, envoy, requests)}
	}
	asking := func(title string, server *rig.Server, options rig.EnvoyOptions) way {
		return way{title: title, browser: browse(t, server.Front(t, app, options), requests), server: server.Process}
	}
	inside, envoy := rig.StartModule(t, w.settings(t, w.rules(0, false)), app, rig.EnvoyOptions{
		Manager: quiet, Command: func(cmd *exec.Cmd) { rig.SetFlag(cmd, "--concurrency", "1") },
	})
	return []way{
		alone(bare),
		alone(builtIn, w.builtInFilters(t)...),
		asking(empty, floor, rig.EnvoyOptions{Manager: quiet}),
		asking(extAuthz, w.serve(t, w.rules(0, false), nil), rig.EnvoyOptions{Manager: quiet}),
		asking(extProc, w.serve(t, w.rules(0, false), nil), rig.EnvoyOptions{Manager: quiet, ExtProc: true}),
		{title: module, browser: browse(t, envoy, requests), admin: inside.Admin},
	}
}

func filter(name, message string, config object) object {
	config["@type"] = fmt.Sprintf("type.googleapis.com/envoy.extensions.filters.http.%s.v3.%s", name, message)
	return object{"name": "envoy.filters.http." + name, "typed_config": config}
}

// builtInFilters verify the token, with a cache that holds them all, give the app its subject,
// and allow a GET of a document to any subject.
func (w *world) builtInFilters(t *testing.T) []any {
	issuer := rig.Client{Addr: w.issuer.URL()[len("http://"):]}
	keysURL, _ := issuer.Get(t, "/.well-known/openid-configuration").Problem()["jwks_uri"].(string)
	provider := object{
		"issuer": w.issuer.URL(), "audiences": []any{"app"}, "forward": true, "payload_in_metadata": "token",
		"local_jwks":       object{"inline_string": issuer.Get(t, keysURL[len(w.issuer.URL()):]).Body},
		"jwt_cache_config": object{"jwt_cache_size": 1000}, "claim_to_headers": []any{object{"header_name": "x-user", "claim_name": "sub"}},
	}
	policy := object{
		"permissions": []any{object{"and_rules": object{"rules": []any{
			object{"header": object{"name": ":method", "string_match": object{"exact": "GET"}}},
			object{"url_path": object{"path": object{"prefix": "/documents/"}}},
		}}}},
		"principals": []any{object{"sourced_metadata": object{"metadata_matcher": object{
			"filter": "envoy.filters.http.jwt_authn", "path": []any{object{"key": "token"}, object{"key": "sub"}},
			"value": object{"string_match": object{"prefix": "user-"}},
		}}}},
	}
	return []any{
		filter("jwt_authn", "JwtAuthentication", object{
			"providers": object{"issuer": provider},
			"rules":     []any{object{"match": object{"prefix": "/"}, "requires": object{"provider_name": "issuer"}}},
		}),
		filter("rbac", "RBAC", object{"rules": object{"action": "ALLOW", "policies": object{"documents": policy}}}),
	}
}

// used is the CPU time of the way's Envoy and of its server, in microseconds.
func (w way) used(t *testing.T) (envoy, server float64) {
	if w.server != nil {
		server = cpuMicros(t, w.server)
	}
	return cpuMicros(t, w.envoy.Process), server
}

// oneByOne gives the latencies of a single caller, in microseconds.
func (b *browser) oneByOne(t *testing.T, count int) (took []float64) {
	for n := range count {
		start := time.Now()
		rig.Must(t, b.get(t.Context(), n))
		took = append(took, time.Since(start).Seconds()*1e6)
	}
	return took
}

// TestWholePath measures what a cached check adds to a request through Envoy: the CPU
// time of Envoy and the server under load, and the median latency with one caller.
func TestWholePath(t *testing.T) {
	ways := newWorld(t, sized(100)).ways(t)
	for _, w := range ways {
		w.saturation(t, sized(100)*sized(100))
	}
	got, order := figures{}, slices.Clone(ways)
	for range roundCount() {
		count, envoy, server, took := sized(600), map[string]float64{}, map[string]float64{}, map[string][]float64{}
		for range turns {
			for _, w := range order {
				envoyBefore, serverBefore := w.used(t)
				w.saturation(t, count)
				envoyAfter, serverAfter := w.used(t)
				envoy[w.title] += (envoyAfter - envoyBefore) / float64(count*turns)
				server[w.title] += (serverAfter - serverBefore) / float64(count*turns)
				took[w.title] = append(took[w.title], w.oneByOne(t, sized(150))...)
			}
			slices.Reverse(order)
		}
		for _, w := range ways {
			cpu, latency := envoy[w.title]+server[w.title], percentiles(took[w.title])["p50"]
			got.add(w.title, map[string]float64{
				"cpu": cpu, "added": cpu - envoy[bare], "envoy": envoy[w.title] - envoy[bare],
				"latency": latency, "later": latency - percentiles(took[bare])["p50"],
			})
		}
	}

	header("A cached check through Envoy, µs", "CPU in all", "Added CPU", "Of that in Envoy's process", "Median latency, one caller", "Added latency")
	for _, w := range ways {
		own := got[w.title]
		row(w.title, own["cpu"].spread(0), own["added"].spread(0), own["envoy"].spread(0), own["latency"].spread(0), own["later"].spread(0))
	}
	header("The module against", "Added CPU", "Added latency")
	for _, other := range []string{builtIn, empty, extAuthz} {
		row(other, got[module]["added"].over(got[other]["added"]).spread(2), got[module]["later"].over(got[other]["later"]).spread(2))
	}
	if last := ways[len(ways)-1]; *profiles != "" {
		saveProfile(t, last.admin, "module", func() { last.saturation(t, 600) })
	}
}
