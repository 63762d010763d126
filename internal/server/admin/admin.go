// Package admin serves probes, metrics and status to anyone who can reach it,
// and purges, blocks and profiles to those who hold the admin token.
package admin

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/server/blockstore"
)

// Options holds what the endpoints show and do.
type Options struct {
	Ready   func() bool
	Metrics http.Handler
	// Status returns a value to be shown as JSON.
	Status func() any
	Purge  func(context.Context, cache.Selector, time.Duration) (purged, replicas int, err error)
	Blocks *blockstore.Store
	HasApp func(name string) bool
	// KeySet returns the JWK Set of the named app, or nil.
	KeySet func(app string) []byte
	// LogOut takes the form of a back-channel logout.
	LogOut func(context.Context, []byte) error
	// Token guards Purge, Blocks and the profiles. If it is nil, they are off.
	Token func() string
	// Logger records purges and blocks. If it is nil, the default logger does.
	Logger *slog.Logger
}

// Handler returns the admin endpoints.
func Handler(o Options) http.Handler {
	o.Logger = cmp.Or(o.Logger, slog.Default())
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !o.Ready() {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	mux.Handle("GET /metrics", o.Metrics)
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, o.Status(), jsontext.WithIndent("  "))
	})
	mux.HandleFunc("GET /apps/{path...}", o.keySet)
	mux.Handle("POST "+engine.LogoutPath, o.backChannel())
	mux.Handle("POST /cache/purge", o.guard(o.purge))
	mux.Handle("POST /blocks", o.guard(o.block))
	mux.Handle("GET /blocks", o.guard(o.listBlocks))
	mux.Handle("DELETE /blocks/{subject...}", o.guard(o.unblock))
	mux.Handle("/debug/pprof/", o.guard(pprof.Index))
	mux.Handle("/debug/pprof/profile", o.guard(pprof.Profile))
	mux.Handle("/debug/pprof/symbol", o.guard(pprof.Symbol))
	mux.Handle("/debug/pprof/trace", o.guard(pprof.Trace))
	return mux
}

func (o Options) guard(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch {
		case o.Token == nil:
			fail(w, http.StatusNotFound, "this endpoint is off; set PEP_ADMIN_TOKEN to turn it on")
		case !hasToken(r, o.Token()):
			w.Header().Set("WWW-Authenticate", "Bearer")
			fail(w, http.StatusUnauthorized, "send the value of PEP_ADMIN_TOKEN as a bearer token")
		default:
			next(w, r)
		}
	}
}

// hasToken compares hashes, so that its timing does not reveal even the token's length.
func hasToken(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(strings.TrimSpace(given))), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer") && token != ""
}

func fail(w http.ResponseWriter, status int, message string) {
	reply(w, status, map[string]string{"error": message})
}

func reply(w http.ResponseWriter, status int, value any, options ...json.Options) {
	body, err := json.Marshal(value, append(options, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))...)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // a caller who has left needs no answer
}
