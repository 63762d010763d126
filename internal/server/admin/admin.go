// Package admin serves probes, metrics and status to anyone who can reach it,
// and purges and profiles to those who hold the admin token.
package admin

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/suggest"
)

// Options holds what the endpoints show and do.
type Options struct {
	Ready   func() bool
	Metrics http.Handler
	// Status returns a value to be shown as JSON.
	Status func() any
	Purge  func(context.Context, cache.Selector) (purged, replicas int, err error)
	// Token guards Purge and the profiles. If it is nil, they are off.
	Token func() string
	// Logger records purges. If it is nil, the default logger does.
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
	mux.Handle("POST /cache/purge", o.guard(o.purge))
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

const maxPurgeBody = 64 << 10

type purgeResult struct {
	Purged   int    `json:"purged"`
	Replicas int    `json:"replicas"`
	Error    string `json:"error,omitempty"`
}

func (o Options) purge(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPurgeBody))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		fail(w, http.StatusRequestEntityTooLarge, "the body is larger than 64 KiB")
		return
	}
	var selector cache.Selector
	if err == nil {
		selector, err = readSelector(body)
	}
	if err != nil {
		fail(w, http.StatusBadRequest, err.Error())
		return
	}
	var result purgeResult
	if result.Purged, result.Replicas, err = o.Purge(r.Context(), selector); err != nil {
		o.Logger.Error("a purge did not reach the other replicas", "error", err)
		result.Error = err.Error()
		reply(w, http.StatusBadGateway, result)
		return
	}
	o.Logger.Info("purged the cache", "purged", result.Purged, "replicas", result.Replicas)
	reply(w, http.StatusOK, result)
}

// readSelector is strict, since a typo would otherwise purge everything, or the wrong entries.
func readSelector(body []byte) (selector cache.Selector, err error) {
	object, err := canon.DecodeObject(bytes.TrimPrefix(body, []byte("\uFEFF")))
	if err != nil {
		return selector, fmt.Errorf(`the body must be {} to purge all, or have "subject" or "resource": %w`, err)
	}
	for name, value := range object {
		switch name {
		case "subject":
			selector.Subject, err = readRef(name, value)
		case "resource":
			selector.Resource, err = readRef(name, value)
		default:
			err = fmt.Errorf("unknown member %q%s", name, suggest.Hint(name, []string{"subject", "resource"}))
		}
		if err != nil {
			return cache.Selector{}, err
		}
	}
	return selector, nil
}

func readRef(name string, value any) (*cache.Ref, error) {
	members, _ := value.(map[string]any)
	kind, _ := members["type"].(string)
	id, _ := members["id"].(string)
	if number, ok := members["id"].(canon.Number); ok {
		id = string(number)
	}
	if len(members) != 2 || kind == "" || id == "" {
		return nil, fmt.Errorf(`%s must have exactly a type and an id, such as {"type": "user", "id": "alice"}`, name)
	}
	return &cache.Ref{Type: kind, ID: id}, nil
}
