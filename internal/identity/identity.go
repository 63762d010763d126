// Package identity finds out who sends a request, from the sources that a rules
// file lists under identity.
//
// No error of this package holds any text of a token or a cookie.
package identity

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math"
	"reflect"
	"slices"
	"strconv"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Identity is a verified caller. It is shared between requests, so nothing in
// it may be changed.
type Identity struct {
	// Claims holds JSON values, except that the numbers of envoy_jwt are
	// float64, which tells templates that they may have been rounded.
	Claims map[string]any
	// Subject is the sub claim, or "" if there is none.
	Subject string

	rank int // the position of its source in the list
	// rules is nil unless the identity is that of a token, and binding unless its sender must show something.
	rules   *bindingRules
	binding *binding
	grant   Grant
	session *loginSession // nil unless the identity is that of a login's cookie
}

func newIdentity(claims map[string]any, rank int) *Identity {
	return &Identity{Claims: claims, Subject: SubjectOf(claims), rank: rank}
}

// SubjectOf returns the sub claim as text, or "" if there is none.
func SubjectOf(claims map[string]any) string {
	switch sub := claims["sub"].(type) {
	case string:
		return sub
	case canon.Number:
		return string(sub)
	case float64:
		if math.Abs(sub) < 1<<53 {
			return strconv.FormatFloat(sub, 'f', -1, 64)
		}
	}
	return ""
}

// ranked returns a cached identity, which may be nil, with the rank that its source
// has now. A reload may have moved the source.
func (id *Identity) ranked(rank int) *Identity {
	if id == nil || id.rank == rank {
		return id
	}
	moved := *id
	moved.rank = rank
	return &moved
}

// same reports whether both are known to be one caller. Without a sub, nothing
// tells which claim names them.
func (id *Identity) same(other *Identity) bool {
	return id.Subject == other.Subject && (id.Subject != "" || reflect.DeepEqual(id.Claims, other.Claims))
}

// Sources is the identity list of one rules file. It is safe for concurrent use.
type Sources struct {
	// HideSubjects keeps subjects out of errors. Set it before the first use.
	HideSubjects bool
	// App names the app, to which a login's cookies are bound. Set it before the first use too.
	App string

	logger  *slog.Logger
	bearer  *verifier // the Authorization header, even if no source reads it
	others  []source
	peer    bool
	count   int
	issuers []string
	files   []string
	remote  []*remoteKeys
	probes  []func(context.Context) error
	proofs  *replayGuard
	file    string // names the app in proofs

	login   *login // nil if there is none
	loginAt config.Position

	ownTokens bool
	names     []string // of each source, for the log
	params    []string // of the query, that hold tokens

	scopes logoutScopes

	warnings  config.Problems
	tenantsAt []config.Position // where several tenants are listed
}

// source finds a credential that is not simply the request's bearer token.
type source interface {
	// identify returns nil if the credential is absent. If it accepts the bearer
	// token along the way, it says so in the result.
	identify(ctx context.Context, request *pep.Request, token bearer) (id *Identity, acceptsBearer bool, err error)
}

// bearer is the token in a request's Authorization header.
type bearer struct {
	text    string
	dpop    bool // it came under the DPoP scheme
	owned   bool // a jwt or introspection source has judged it, so no other source may accept it
	claimed bool // a source knows it, or may, so it is not the app's own
}

// IdentifyVisitor returns the caller, or nil if the request has no credential. Its error is a
// [*pep.Refusal]. The visit is that of [Sources.Visit]. It refuses a token that one of the logouts
// covers, and ignores such a login. Both may be nil.
//
// Every credential is checked, not only the first: the app may go by any of them.
// Success spends the request's DPoP proof, so a check must keep the result and not ask again.
func (s *Sources) IdentifyVisitor(ctx context.Context, request *pep.Request, visit *Visit, logouts Logouts) (*Identity, error) {
	token, present, err := bearerToken(request.Headers)
	if err != nil {
		return nil, err
	}
	found := findings{sources: s, logouts: logouts}
	var unaccepted error
	if present {
		found.caller, unaccepted = s.bearer.verify(ctx, &token)
	}
	if isFinal(unaccepted) {
		return nil, unaccepted
	}
	if token.dpop { // Each request has a proof of its own, with a signature to check.
		if err := limit.LeaveLoop(ctx); err != nil {
			return nil, unavailable(err)
		}
	}
	if s.loggedOut(found.caller, logouts) {
		return nil, errLoggedOut
	}
	if found.caller != nil {
		if found.proof, err = found.caller.checkBinding(request, token); err != nil {
			return nil, err
		}
	}
	if err := found.addSession(visit); err != nil {
		return nil, err
	}
	for _, source := range s.others {
		id, acceptsBearer, err := source.identify(ctx, request, token)
		switch {
		case err != nil || id == nil:
		case acceptsBearer:
			unaccepted, err = nil, found.add(id, request, token)
		default:
			err = found.add(id, request, bearer{})
		}
		if err != nil {
			return nil, err
		}
	}
	if unaccepted != nil && (token.claimed || !s.ownTokens) {
		return nil, unaccepted
	}
	return s.conclude(&found, request)
}

// findings is what the sources have made of a request so far.
type findings struct {
	sources *Sources
	logouts Logouts

	caller   *Identity
	conflict [2]*Identity // two that are not the same caller, or nils
	proof    *proof
}

// add takes in one more identity. token is zero unless the identity is that of the Authorization header.
func (f *findings) add(id *Identity, request *pep.Request, token bearer) error {
	if f.sources.loggedOut(id, f.logouts) {
		if id.FromLogin() { // Like one that has expired, it must not keep the user from logging in again.
			return nil
		}
		return errLoggedOut
	}
	proof, err := id.checkBinding(request, token)
	f.proof = cmp.Or(f.proof, proof)
	if f.caller != nil && !f.caller.same(id) {
		f.conflict = [2]*Identity{f.caller, id}
	}
	if f.caller == nil || id.rank < f.caller.rank {
		f.caller = id
	}
	return err
}

// conclude spends the proof last, since a check that must wait for a source starts again.
func (s *Sources) conclude(found *findings, request *pep.Request) (*Identity, error) {
	switch {
	case found.conflict[0] != nil:
		return nil, &pep.Refusal{
			Code: pep.AmbiguousRequest, Detail: "The request has credentials of two different subjects. Send only one.",
			Cause: fmt.Errorf("%s, and %s; if that is one user, claims can give both sources the same sub", s.describe(found.conflict[0]), s.describe(found.conflict[1])),
		}
	case found.caller == nil && s.peer && request.Peer != "":
		return newIdentity(map[string]any{"sub": request.Peer}, s.count), nil
	case found.proof != nil:
		found.proof.app = s.file
		if err := s.proofs.spend(found.proof); err != nil {
			return nil, err
		}
	}
	return found.caller, nil
}

func (s *Sources) describe(id *Identity) string {
	switch {
	case id.Subject == "":
		return s.names[id.rank] + " gives no sub"
	case s.HideSubjects:
		return s.names[id.rank] + " names [redacted]"
	}
	return fmt.Sprintf("%s names %.200q", s.names[id.rank], id.Subject)
}

// Issuers lists the issuers of the jwt sources, each once, unless claims puts them into sub.
func (s *Sources) Issuers() []string { return slices.Clone(s.issuers) }

// SecretParams names the parameters of the query that hold tokens.
func (s *Sources) SecretParams() []string { return slices.Clone(s.params) }

// KeyFiles lists each jwks_file.
func (s *Sources) KeyFiles() []string { return slices.Clone(s.files) }

// Empty reports whether no source is listed.
func (s *Sources) Empty() bool { return s.count == 0 }

// Warm fetches the keys that are not known yet, so that the first request need
// not wait for them. It calls no other endpoint.
func (s *Sources) Warm(ctx context.Context) error {
	var fetches []func(context.Context) error
	for _, keys := range s.remote {
		if keys.current() == nil {
			fetches = append(fetches, keys.probe)
		}
	}
	return s.runAll(ctx, fetches)
}

// Probe fetches every issuer's keys and tries every endpoint, with no caller's
// credential. Its error names each that failed.
func (s *Sources) Probe(ctx context.Context) error { return s.runAll(ctx, s.probes) }

func (s *Sources) runAll(ctx context.Context, probes []func(context.Context) error) error {
	return panics.Each(s.logger, "probing an identity source", probes, func(probe func(context.Context) error) error { return probe(ctx) })
}
