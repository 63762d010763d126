package cedarpdp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

const maxRequest = 4 << 20

// endpoint turns a request into a reply. An error is the request's fault.
type endpoint func(ctx context.Context, request map[string]any) (reply any, err error)

func (p *pdp) handler() http.Handler {
	mux := http.NewServeMux()
	paths := map[string]string{}
	add := func(parameter, path string, answer endpoint) {
		paths[parameter] = path
		mux.Handle("POST "+path, answer)
	}
	add("access_evaluation_endpoint", "/access/v1/evaluation", p.evaluation)
	add("access_evaluations_endpoint", "/access/v1/evaluations", p.evaluations)
	for _, target := range []authzen.Target{authzen.Subjects, authzen.Resources, authzen.Actions} {
		add(fmt.Sprintf("search_%s_endpoint", target), "/access/v1/search/"+string(target), p.search(target))
	}
	mux.HandleFunc("GET /.well-known/authzen-configuration", func(w http.ResponseWriter, r *http.Request) {
		writeJSON(w, p.metadata(r, paths))
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if id := r.Header.Get("X-Request-ID"); id != "" {
			w.Header().Set("X-Request-ID", id)
		}
		mux.ServeHTTP(w, r)
	})
}

// metadata names the PDP by the URL that the caller used, since a client checks that they match.
func (p *pdp) metadata(r *http.Request, paths map[string]string) map[string]any {
	base := "http://" + r.Host
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		base = "https://" + r.Host
	}
	document := map[string]any{"policy_decision_point": base}
	for parameter, path := range paths {
		document[parameter] = base + path
	}
	if len(p.obligations) > 0 {
		document["supported_obligations"] = p.obligations
	}
	return document
}

func (answer endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	request, err := readRequest(w, r)
	var reply any
	if err == nil {
		reply, err = answer(r.Context(), request)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	writeJSON(w, reply)
}

func readRequest(w http.ResponseWriter, r *http.Request) (map[string]any, error) {
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
		return nil, errors.New("the Content-Type must be application/json")
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
	if err != nil {
		return nil, fmt.Errorf("reading the body, of at most %d MiB: %w", maxRequest>>20, err)
	}
	request, err := canon.DecodeObject(body)
	if err != nil {
		return nil, fmt.Errorf("the body must be a JSON object: %w", err)
	}
	return request, nil
}

func writeJSON(w http.ResponseWriter, reply any) {
	body, err := json.Marshal(reply, json.Deterministic(true), json.WithMarshalers(json.MarshalFunc(func(n canon.Number) ([]byte, error) {
		return []byte(n), nil
	})))
	if err != nil {
		http.Error(w, "the reply cannot be written as JSON: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(append(body, '\n'))
}
