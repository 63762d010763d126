package identity

import (
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
)

// inactiveTTL is how long a token stays known as refused.
const inactiveTTL = 5 * time.Second

var errInactive = invalid("The token is not active.")

// introspection asks an authorization server about a token, by RFC 7662.
type introspection struct {
	admission
	rank     int
	url      string
	clientID string
	secret   *watched.Value[string] // nil for a public client
	claims   claimRules
	client   *outbound.Client
	lookups  *lookups
}

func (s *introspection) verify(ctx context.Context, token string, sum digest) (*Identity, error) {
	answer, known := s.lookups.cached(sum)
	if !known {
		var err error
		post := s.call(token)
		stated, _ := parseJWT(token) // An opaque token states nothing.
		answer, err = s.lookups.fetch(ctx, sum, func() (entry, error) { return s.ask(context.Background(), post, stated) })
		if err != nil {
			return nil, err
		}
	}
	return answer.identity.ranked(s.rank), answer.refusal
}

func (s *introspection) probe(ctx context.Context) error {
	_, err := s.ask(ctx, s.call("authzen-pep-probe"), jwt{})
	return err
}

func (s *introspection) call(token string) call {
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	header := http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}
	if s.secret != nil {
		pair := url.QueryEscape(s.clientID) + ":" + url.QueryEscape(s.secret.Get()) // RFC 6749, section 2.3.1
		header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(pair)))
	} else if s.clientID != "" {
		form.Set("client_id", s.clientID)
	}
	return call{method: http.MethodPost, url: s.url, header: header, body: form.Encode(), limit: maxReply}
}

// ask returns an entry with either an identity or a refusal.
func (s *introspection) ask(ctx context.Context, post call, stated jwt) (entry, error) {
	status, body, err := post.do(ctx, s.client)
	switch {
	case err != nil:
		return entry{}, err
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return entry{}, fmt.Errorf("%w; check client_id and client_secret_file", post.unexpected(status))
	case status != http.StatusOK:
		return entry{}, post.unexpected(status)
	}
	claims, err := canon.DecodeObject(body)
	active, isBool := claims["active"].(bool)
	if err != nil || !isBool {
		return entry{}, fmt.Errorf(`%v: the reply is not a JSON object with a boolean "active"`, post)
	}
	return s.toEntry(stated, claims, active), nil
}

// toEntry also heeds the kind, the binding and the session that a JWT itself states, since a reply need not repeat them.
func (s *introspection) toEntry(stated jwt, claims map[string]any, active bool) entry {
	if !active {
		return entry{refusal: errInactive}
	}
	// The hint is only a hint: servers call tokens of every kind active.
	if err := checkKind(nil, nil, stated.claims); err != nil {
		return entry{refusal: err}
	}
	if claims["cnf"] == nil && stated.claims["cnf"] != nil {
		claims["cnf"] = stated.claims["cnf"]
	}
	id, err := s.admit(stated.header["typ"], claims, s.rank)
	if err != nil {
		return entry{refusal: err}
	}
	id.grant = id.grant.or(grantOf(stated.claims))
	now := time.Now()
	if _, err := s.claims.check(claims, now); err != nil {
		return entry{refusal: err}
	}
	// Leeway is for a token that was issued a moment ago; it never outlives exp.
	until, expires := numericDate(claims["exp"])
	if expires && !now.Before(until) {
		return entry{refusal: expired()}
	}
	return entry{identity: id, until: until}
}
