package exchange

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/time/rate"

	"github.com/authzen-pep/authzen-pep/internal/lib/lease"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

const (
	tokenTimeout = 10 * time.Second
	// tokenPause is the least time between two fetches after a failure.
	tokenPause = time.Second
)

// OAuth is a client-credentials grant (RFC 6749, section 4.4).
type OAuth struct {
	TokenURL, ClientID string
	ClientSecret       func() string
	Scopes             []string
	Audience           string
	Resources          []string
}

// tokens keeps an access token, and renews it before it expires.
type tokens struct {
	secret        func() string
	config        *clientcredentials.Config // used by one fetch at a time
	client        *http.Client
	keeper        *lease.Keeper[string]
	invalidations *rate.Limiter // how often a 401 may invalidate the token
}

func newTokens(logger *slog.Logger, grant OAuth, client *http.Client) *tokens {
	target := url.Values{"resource": grant.Resources}
	if grant.Audience != "" {
		target.Set("audience", grant.Audience)
	}
	t := &tokens{
		secret:        grant.ClientSecret,
		config:        &clientcredentials.Config{TokenURL: grant.TokenURL, ClientID: grant.ClientID, Scopes: grant.Scopes, EndpointParams: target},
		client:        client,
		invalidations: rate.NewLimiter(rate.Every(tokenPause), 1),
	}
	t.keeper = lease.New(logger, t.fetch)
	return t
}

func (t *tokens) fetch(ctx context.Context, last *lease.Lease[string]) *lease.Lease[string] {
	ctx, cancel := context.WithTimeout(context.WithValue(ctx, oauth2.HTTPClient, t.client), tokenTimeout)
	defer cancel()
	if t.secret != nil {
		t.config.ClientSecret = t.secret()
	}
	token, err := t.config.Token(ctx)
	now := time.Now()
	if err != nil {
		again := now.Add(tokenPause)
		if last != nil && last.Err == nil && last.Expires.After(again) {
			return &lease.Lease[string]{Value: last.Value, Refresh: again, Expires: last.Expires}
		}
		return &lease.Lease[string]{Err: err, Refresh: again, Expires: again}
	}
	life := time.Hour
	if !token.Expiry.IsZero() {
		life = max(token.Expiry.Sub(now), tokenPause)
	}
	return &lease.Lease[string]{Value: token.AccessToken, Refresh: now.Add(life / 4 * 3), Expires: now.Add(life / 20 * 19)}
}

// refused forgets a token that the PDP did not accept, and reports whether the
// next call will have another.
func (t *tokens) refused(token string) bool {
	held := t.keeper.Peek()
	if held == nil || held.Value != token {
		return true
	}
	if !t.invalidations.Allow() {
		return false
	}
	t.keeper.Invalidate(held)
	return true
}

// fault explains a failed fetch without the reply's body, which may echo the secret.
func (t *tokens) fault(err error) *Fault {
	const advice = "check the client-credentials settings (PEP_PDP_OAUTH_*)"
	endpoint := outbound.WithoutQuery(t.config.TokenURL)
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return Faultf(NoToken, "no token for the PDP: %s answered %d %.40q; %s", endpoint, refusal.Response.StatusCode, refusal.ErrorCode, advice)
	}
	if errors.Is(err, panics.ErrPanic) {
		return Faultf(NoToken, "no token for the PDP: %w", err)
	}
	return Faultf(NoToken, "no token for the PDP from %s: %s; %s", endpoint, outbound.SafeError(err).Error(), advice)
}
