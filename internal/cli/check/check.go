// Package check does the work of the check command. It finds what is wrong with
// a set of rules, and with the services that they need.
package check

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/server"
)

// Report is what was found.
type Report struct {
	OK       bool      `json:"ok"`
	Apps     int       `json:"apps"`
	Rules    int       `json:"rules"`
	Errors   []Finding `json:"errors"`
	Warnings []Finding `json:"warnings"`
	// Reached names the services that answered.
	Reached []string `json:"reached,omitempty"`
}

// Finding is an error or a warning, with its place if it has one.
type Finding struct {
	File    string `json:"file,omitempty"`
	Line    int    `json:"line,omitzero"`
	Column  int    `json:"column,omitzero"`
	Message string `json:"message"`
}

// Run checks the environment's rules and, if online, their services. Its error
// means that there was nothing to check.
func Run(ctx context.Context, env *config.Env, online bool) (*Report, error) {
	store, err := server.LoadRules(env)
	if _, found := errors.AsType[config.Problems](err); found {
		return failed(err), nil
	}
	if err != nil {
		return nil, err
	}
	r := &Report{Apps: len(store.Apps())}
	for _, a := range store.Apps() {
		r.Rules += a.Rules.Len()
		r.Warnings = append(r.Warnings, findings(a.Warnings())...)
	}
	r.Warnings = append(r.Warnings, findings(store.Overlaps())...)
	if online {
		for _, name := range server.PDPNames(env) {
			if err := r.tryPDP(ctx, env.ForPDP(name), strings.TrimSpace("the PDP "+name)); err != nil {
				return nil, err
			}
		}
		r.tryIdentity(ctx, store)
	}
	r.OK = len(r.Errors) == 0
	return r, nil
}

// failed reports rules that do not load. The Secrets of AccessRules are in a cluster,
// so where nothing else is wrong, their absence here is only a warning.
func failed(err error) *Report {
	r, parts := &Report{}, []error{err}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		parts = joined.Unwrap()
	}
	for _, part := range parts {
		missing, onlySecrets := errors.AsType[apps.MissingSecrets](part)
		if !onlySecrets {
			r.Errors = append(r.Errors, findings(part)...)
			continue
		}
		r.Apps++
		for _, f := range findings(missing.Problems) {
			f.Message = "this Secret is not checked: " + f.Message
			r.Warnings = append(r.Warnings, f)
		}
	}
	r.OK = len(r.Errors) == 0
	return r
}

// findings takes an error apart into its problems.
func findings(err error) (all []Finding) {
	switch e := err.(type) { //nolint:errorlint // each part of a joined error is wanted, not the first that fits
	case config.Problems:
		for _, p := range e {
			all = append(all, Finding{p.File, p.Line, p.Column, p.Message})
		}
	case interface{ Unwrap() []error }:
		for _, part := range e.Unwrap() {
			all = append(all, findings(part)...)
		}
	case error:
		all = []Finding{{Message: e.Error()}}
	}
	return all
}

// probe is a question that only shows whether a PDP answers and accepts our credentials.
const probe = `{"subject":{"type":"user","id":"authzen-pep-check"},"action":{"name":"GET"},"resource":{"type":"route","id":"/"},"context":{}}`

func (r *Report) tryPDP(ctx context.Context, env *config.Env, service string) error {
	pdp, err := server.NewPDP(env)
	if err != nil {
		return err
	}
	defer pdp.Close()
	if err := pdp.Discover(ctx); err != nil {
		r.note(service, err)
		return nil
	}
	answer := pdp.Evaluate(ctx, authzen.Call{}, []authzen.Question{probe})[0]
	if answer.NoStore && env.CacheSize > 0 {
		r.Warnings = append(r.Warnings, Finding{Message: service + "'s reply forbids keeping it, so nothing will be cached; " +
			"if it says so of every reply and its decisions may be reused, set " + env.Variable("PEP_PDP_CACHE_HEADERS") + "=ignore"})
	}
	err = answer.Err
	if errors.Is(err, authzen.ErrRejected) {
		// A PDP may not know the probe's types, but nginx also answers 400 if it lacks a client certificate.
		r.Warnings = append(r.Warnings, Finding{Message: service + " rejected a made-up question, " +
			"so try one of yours with 'authzen-pep explain --ask': " + err.Error()})
		err = nil
	}
	r.note(service, err)
	return nil
}

func (r *Report) tryIdentity(ctx context.Context, store *apps.Store) {
	for _, a := range store.Apps() {
		if !a.Identity.Empty() {
			r.note("the identity sources of "+a.Name, a.Identity.Probe(ctx))
		}
	}
}

func (r *Report) note(service string, err error) {
	if err == nil {
		r.Reached = append(r.Reached, service)
	}
	for _, f := range findings(err) {
		r.Errors = append(r.Errors, Finding{Message: service + ": " + f.Message})
	}
}

// WriteText writes a line for each finding, as compilers do, and a summary.
func (r *Report) WriteText(w io.Writer) error { return terminal.WritePage(w, r.write) }

func (r *Report) write(p *terminal.Page) {
	list := func(kind string, findings []Finding) {
		for _, f := range findings {
			if f.File != "" {
				fmt.Fprintf(p, "%s:%d:%d: ", terminal.Safe(f.File), f.Line, f.Column)
			}
			fmt.Fprintf(p, "%s: %s\n", kind, terminal.Safe(f.Message))
		}
	}
	list(p.Red("error"), r.Errors)
	list(p.Yellow("warning"), r.Warnings)
	for _, service := range r.Reached {
		p.Linef("Reached %s.", service)
	}
	summary := p.Red("Failed") + ": " + terminal.Count(len(r.Errors), "error")
	if r.OK {
		summary = p.Green("OK") + ": " + terminal.Count(r.Rules, "rule") + " in " + terminal.Count(r.Apps, "file")
	}
	if len(r.Warnings) > 0 {
		summary += ", " + terminal.Count(len(r.Warnings), "warning")
	}
	p.WriteString(summary + ".\n")
}
