package identity

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-json-experiment/json"
	"golang.org/x/oauth2"

	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxExchanges is how many codes of one source may be redeemed at once.
const maxExchanges = 32

// endpoints is what a login needs of the issuer's discovery document.
type endpoints struct {
	AuthURL       string   `json:"authorization_endpoint"`
	TokenURL      string   `json:"token_endpoint"`
	EndSessionURL string   `json:"end_session_endpoint"`
	AuthMethods   []string `json:"token_endpoint_auth_methods_supported"`
}

// readEndpoints leaves empty what it cannot read, since a jwt source needs none of it.
func readEndpoints(document []byte) *endpoints {
	var e endpoints
	_ = json.Unmarshal(document, &e)
	return &e
}

// endpoints waits only until the issuer's keys have been fetched for the first time.
func (l *login) endpoints(ctx context.Context) (*endpoints, error) {
	if l.keys.current() == nil {
		if _, err := l.keys.refetch(ctx, nil, ""); err != nil {
			return nil, unavailable(err)
		}
	}
	e := l.keys.endpoints.Load()
	if err := l.checkEndpoints(e); err != nil {
		return nil, &pep.Refusal{Code: pep.Misconfigured, Detail: "The issuer cannot be used to log in.", Cause: fmt.Errorf("the discovery document of %s: %w", l.tokens.name, err)}
	}
	return e, nil
}

func (l *login) checkEndpoints(e *endpoints) error {
	switch {
	case e == nil || !isWebURL(e.AuthURL) || !isWebURL(e.TokenURL):
		return errors.New("it has no http or https authorization_endpoint and token_endpoint")
	case strings.HasPrefix(strings.ToLower(e.TokenURL), "http:") && !strings.HasPrefix(l.tokens.name, "http:"):
		return errors.New("its token_endpoint is plain http, to which no secret is sent")
	case l.keys.urls != nil:
		return l.keys.urls.CheckURL(e.TokenURL)
	}
	return nil
}

func (l *login) probe(ctx context.Context) error {
	if l.keys.probe(ctx) != nil {
		return nil //nolint:nilerr // The probe of the keys reports that.
	}
	_, err := l.endpoints(ctx)
	return err
}

// issuerIsUp reports whether the last fetch of its keys, which is at most a minute old, has succeeded.
func (l *login) issuerIsUp() bool {
	held := l.keys.keeper.Peek()
	return held != nil && held.Err == nil
}

func (l *login) oauth(e *endpoints) *oauth2.Config {
	c := &oauth2.Config{
		ClientID: l.clientID, RedirectURL: l.origin + callbackPath, Scopes: l.scopes,
		Endpoint: oauth2.Endpoint{AuthURL: e.AuthURL, TokenURL: e.TokenURL, AuthStyle: oauth2.AuthStyleInParams},
	}
	if l.secret != nil {
		c.ClientSecret = l.secret.Get()
		// The library would otherwise try both ways, and a code is good only once.
		if slices.Contains(e.AuthMethods, "client_secret_basic") || !slices.Contains(e.AuthMethods, "client_secret_post") {
			c.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
		}
	}
	return c
}

// exchange returns the ID token for a code. The other tokens are dropped.
func (l *login) exchange(ctx context.Context, code, verifier string) (idToken string, _ error) {
	if err := limit.Acquire(ctx); err != nil {
		return "", unavailable(err)
	}
	issuer, err := l.endpoints(ctx)
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(oidc.ClientContext(ctx, &l.client.Client), remoteTimeout)
	defer cancel()
	turn, err := l.turns.Wait(ctx, 1)
	if err != nil {
		return "", unavailable(fmt.Errorf("waiting for the token endpoint: %w", err))
	}
	defer func() { turn.End(idToken == "") }()
	tokens, err := l.oauth(issuer).Exchange(ctx, code, oauth2.VerifierOption(verifier))
	if err != nil {
		return "", exchangeFailure(call{method: http.MethodPost, url: issuer.TokenURL}, err)
	}
	if idToken, _ = tokens.Extra("id_token").(string); idToken == "" {
		return "", invalid("The issuer sent no ID token.")
	}
	return idToken, nil
}

// exchangeFailure quotes nothing of the reply but a plain error code, since the rest may echo a secret.
func exchangeFailure(post call, err error) error {
	refused, answered := errors.AsType[*oauth2.RetrieveError](err)
	if !answered {
		return unavailable(fmt.Errorf("%v: %w", post, outbound.Failure(err)))
	}
	cause := fmt.Errorf("%w, and %w", post.unexpected(refused.Response.StatusCode), issuerSays(refused.ErrorCode))
	switch refused.ErrorCode {
	case "invalid_grant":
		return &pep.Refusal{Code: pep.InvalidToken, Detail: "The login's code is wrong, used or too old. Open the app's page again.", Cause: cause}
	case "invalid_client", "unauthorized_client":
		return &pep.Refusal{Code: pep.Misconfigured, Detail: "The issuer does not accept this app.", Cause: fmt.Errorf("%w; check client_id and client_secret_file", cause)}
	}
	return unavailable(cause)
}

var errorCode = regexp.MustCompile(`^[a-z_]{1,40}$`)

func issuerSays(code string) error {
	if !errorCode.MatchString(code) {
		return errors.New("the issuer gives no known error code")
	}
	return errors.New("the issuer says " + code)
}

// verifyIDToken follows OpenID Connect Core 1.0, section 3.1.3.7.
func (l *login) verifyIDToken(ctx context.Context, text, nonce string) error {
	token, err := parseJWT(text)
	if err != nil {
		return err
	}
	// The keys are those that jwt sources share, and a failure to fetch them is no fault of the token.
	if _, err := l.tokens.checkSignature(ctx, token); err != nil {
		return err
	}
	verified, err := oidc.NewVerifier(l.tokens.name, checkedSignature(text), &oidc.Config{
		ClientID: l.clientID, SupportedSigningAlgs: algorithmNames(l.tokens.algorithms),
		Now: func() time.Time { return time.Now().Add(-defaultLeeway) },
	}).Verify(ctx, text)
	switch party, named := token.claims["azp"]; {
	case err != nil:
		return &pep.Refusal{Code: pep.InvalidToken, Detail: "The issuer's ID token is not for this app, or has expired.", Cause: err}
	case verified.Nonce != nonce:
		return invalid("The issuer's ID token belongs to another login.")
	case verified.Subject == "":
		return invalid("The issuer's ID token has no sub.")
	case named && party != l.clientID:
		return invalid("The issuer's ID token was issued to another client.")
	}
	_, err = l.tokens.claims.check(token.claims, time.Now())
	return cmp.Or(err, checkKind(nil, token.header["typ"], token.claims))
}

// checkedSignature is the [oidc.KeySet] of one token whose signature is known to be good.
type checkedSignature string

func (c checkedSignature) VerifySignature(_ context.Context, text string) ([]byte, error) {
	if text != string(c) {
		return nil, errors.New("it is another token")
	}
	return base64.RawURLEncoding.DecodeString(strings.Split(text, ".")[1])
}
