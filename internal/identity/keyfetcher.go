package identity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs"
	"github.com/authzen-pep/authzen-pep/internal/lib/jwks"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
)

// URLLimit says which URLs a discovery document may send the server to. Its values must be comparable.
type URLLimit interface {
	CheckURL(text string) error
}

// keyOrigin says where keys come from: a URL, or else the issuer's metadata.
type keyOrigin struct {
	issuer, url string
	// template is the issuer with its tenantMark, if it is a tenant's.
	template          string
	caFile, tokenFile string
	urls              URLLimit // nil allows any
}

// keyFetcher makes the calls for one issuer's keys, one fetch at a time.
type keyFetcher struct {
	keyOrigin
	client *outbound.Client
	token  *watched.Value[string] // nil if the issuer wants none

	discovered atomic.Pointer[string]    // jwks_uri, which TLS handshakes read too
	endpoints  atomic.Pointer[endpoints] // from the same document, for logins
	byID       []jwks.PEM
}

// newKeyFetcher uses the shared client, unless the issuer has a CA of its own.
func newKeyFetcher(logger *slog.Logger, origin keyOrigin, shared *outbound.Client) (_ *keyFetcher, err error) {
	k := &keyFetcher{keyOrigin: origin, client: shared}
	k.discovered.Store(new(""))
	if origin.tokenFile != "" {
		if k.token, err = watched.Text(logger, origin.tokenFile); err != nil {
			return nil, fmt.Errorf("token_file: %w", err)
		}
	}
	if origin.caFile != "" {
		secure, err := certs.Client(logger, certs.Files{CA: origin.caFile}, k.hosts)
		if err != nil {
			return nil, fmt.Errorf("ca_file: %w", err)
		}
		k.client = newClient(secure)
	}
	return k, nil
}

func (k *keyFetcher) hosts() []string {
	return []string{hostOf(cmp.Or(k.url, k.issuer)), hostOf(*k.discovered.Load())}
}

// fetch gets the key set. Unless refresh is set, it reuses what it has found before.
func (k *keyFetcher) fetch(ctx context.Context, refresh bool, kid string) (*jwks.Set, error) {
	if strings.Contains(k.url, kidMark) {
		return k.fetchByID(ctx, refresh, kid)
	}
	if known := *k.discovered.Load(); k.url == "" && (refresh || known == "") {
		if err := k.discover(ctx); err != nil && known == "" {
			return nil, fmt.Errorf("%w; jwks_url or jwks_file gives the keys without discovery", err)
		}
	}
	// A Kubernetes API server insists on the first type.
	document, err := k.document(ctx, cmp.Or(k.url, *k.discovered.Load()), "application/jwk-set+json, application/json")
	if err != nil {
		return nil, err
	}
	return jwks.Parse(document)
}

// discover falls back on the endpoint that Entra ID has for all tenants. That must
// be on the tenant's own host, since another host could belong to another customer.
func (k *keyFetcher) discover(ctx context.Context) error {
	err := k.discoverAt(ctx, k.issuer, k.issuer)
	common := strings.ReplaceAll(k.template, tenantMark, "common")
	if err != nil && hostOf(common) == hostOf(k.issuer) && k.discoverAt(ctx, common, k.template) == nil {
		return nil
	}
	return err
}

// discoverAt follows OpenID Connect Discovery 1.0, section 4. The document must state the wanted issuer, or the template.
func (k *keyFetcher) discoverAt(ctx context.Context, base, wanted string) error {
	document, err := k.document(ctx, strings.TrimSuffix(base, "/")+"/.well-known/openid-configuration", "")
	if err != nil {
		return err
	}
	metadata, err := canon.DecodeObject(document)
	if err != nil {
		return errors.New("the discovery document is not a JSON object")
	}
	if issuer, _ := metadata["issuer"].(string); issuer != wanted && issuer != cmp.Or(k.template, wanted) {
		return fmt.Errorf("the discovery document is that of issuer %.200q, and the two must be spelled alike", issuer)
	}
	address, _ := metadata["jwks_uri"].(string)
	switch u, err := outbound.ParseURL(address); {
	case err != nil:
		return errors.New("the discovery document has no http or https jwks_uri")
	case k.token != nil && u.Scheme == "http" && !strings.HasPrefix(k.issuer, "http:"):
		return errors.New("the discovery document's jwks_uri is plain http, to which the token of token_file is not sent")
	}
	if k.urls != nil {
		if err := k.urls.CheckURL(address); err != nil {
			return fmt.Errorf("the discovery document's jwks_uri: %w", err)
		}
	}
	k.endpoints.Store(readEndpoints(document))
	k.discovered.Store(&address)
	return nil
}

func (k *keyFetcher) get(address, accept string) call {
	get := call{method: http.MethodGet, url: address, accept: accept, limit: maxDocument}
	if k.token != nil {
		get.header = http.Header{"Authorization": {"Bearer " + k.token.Get()}}
	}
	return get
}

func (k *keyFetcher) document(ctx context.Context, address, accept string) ([]byte, error) {
	get := k.get(address, accept)
	switch status, body, err := get.do(ctx, k.client); {
	case err != nil || status == http.StatusOK:
		return body, err
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return nil, fmt.Errorf("%w; token_file gives the issuer a bearer token", get.unexpected(status))
	default:
		return nil, get.unexpected(status)
	}
}
