package metadata

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/jwks"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
)

// leeway allows for clocks that differ.
const leeway = 30 * time.Second

// CheckKeys reports whether a key set can be used, as far as that can be told
// without the network.
func CheckKeys(source string, allowHTTP bool) (err error) {
	if isURL(source) {
		_, err = exchange.ParseURL(source, allowHTTP)
	} else {
		_, err = readKeys(source)
	}
	return err
}

func isURL(source string) bool { return strings.Contains(source, "://") }

// keys reads the key set. Each fetch of the metadata does so, which lets keys rotate.
func (s *Source) keys(ctx context.Context) ([]jose.JSONWebKey, error) {
	if !isURL(s.settings.Keys) {
		return readKeys(s.settings.Keys)
	}
	reply, fault := s.client.Do(ctx, exchange.Request{URL: s.settings.Keys, Foreign: true, AnyType: true})
	if fault != nil {
		return nil, fault
	}
	return parseKeys(reply.Body)
}

func readKeys(path string) ([]jose.JSONWebKey, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return parseKeys(data)
}

// parseKeys keeps symmetric keys, since metadata may be signed with a MAC.
func parseKeys(data []byte) ([]jose.JSONWebKey, error) {
	set, err := jwks.Parse(data)
	if err != nil {
		return nil, err
	}
	if len(set.Public)+len(set.Secret) == 0 {
		return nil, errors.New("the key set has no key that can check a signature; an RSA key needs at least 2048 bits")
	}
	return slices.Concat(set.Public, set.Secret), nil
}

// verify returns the claims of signed_metadata. The keys are what makes its
// issuer trusted. A MAC verifies only with a secret key, never with a public one.
func verify(signedMetadata any, keys []jose.JSONWebKey) (map[string]any, error) {
	token, ok := signedMetadata.(string)
	if !ok {
		return nil, errors.New("it has no signed_metadata, which the keys (PEP_PDP_METADATA_JWKS) make necessary")
	}
	signature, err := jose.ParseSignedCompact(token, append(jwks.Asymmetric(), jose.HS256, jose.HS384, jose.HS512))
	if err != nil {
		return nil, fmt.Errorf("signed_metadata is not a signed JWT: %.200s", err.Error())
	}
	for _, key := range keys {
		if key.Algorithm != "" && key.Algorithm != signature.Signatures[0].Header.Algorithm {
			continue
		}
		if payload, err := signature.Verify(key.Key); err == nil {
			return readClaims(payload)
		}
	}
	return nil, errors.New("the signature of signed_metadata matches none of the keys (PEP_PDP_METADATA_JWKS)")
}

func readClaims(payload []byte) (map[string]any, error) {
	claims, err := canon.DecodeObject(payload)
	if err != nil {
		return nil, fmt.Errorf("signed_metadata: %w", err)
	}
	if issuer, _ := claims["iss"].(string); issuer == "" {
		return nil, errors.New("signed_metadata has no iss claim")
	}
	if _, nested := claims["signed_metadata"]; nested {
		return nil, errors.New("signed_metadata holds another signed_metadata")
	}
	// While the token is valid, exp lies after now (+1) and nbf before it (-1).
	for name, sign := range map[string]float64{"exp": 1, "nbf": -1} {
		if claims[name] == nil {
			continue
		}
		number, _ := claims[name].(canon.Number)
		if at, err := number.Float64(); err != nil || sign*(at-float64(time.Now().Unix())) < -leeway.Seconds() {
			return nil, fmt.Errorf("signed_metadata is not valid now, by its %s claim", name)
		}
	}
	return claims, nil
}
