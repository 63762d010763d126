package identity

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

// jwtAuthn is the namespace of Envoy's JWT filter in a check's metadata.
const jwtAuthn = "envoy.filters.http.jwt_authn"

// envoyJWT takes the claims that Envoy has verified.
type envoyJWT struct {
	rank int
	key  string // the provider's payload_in_metadata
	admission
}

func (s envoyJWT) identify(_ context.Context, request *pep.Request, token bearer) (*Identity, bool, error) {
	if request.Metadata == nil {
		return nil, false, nil
	}
	payloads, _ := request.Metadata()[jwtAuthn].(map[string]any)
	claims, _ := payloads[s.key].(map[string]any)
	if len(claims) == 0 {
		return nil, false, nil
	}
	forwarded, isForwarded := tokenOfClaims(claims, token.text)
	id, err := s.admit(forwarded.header["typ"], claims, s.rank)
	return id, err == nil && isForwarded, err
}

// tokenOfClaims reads a bearer token if it is one that Envoy has verified and
// left in the request (forward: true). Envoy may have taken its token from elsewhere,
// such as a cookie, and the app may believe any claim of this one.
func tokenOfClaims(claims map[string]any, text string) (_ jwt, ok bool) {
	if text == "" || len(text) > maxCredential {
		return jwt{}, false
	}
	token, err := parseJWT(text)
	// Subjects are also compared as text, since several large ids make the same double.
	if err != nil || !isAsVerified(token.claims, claims) || SubjectOf(token.claims) != SubjectOf(claims) {
		return jwt{}, false
	}
	return token, true
}

// isAsVerified compares a token's JSON with what Envoy passes on. Envoy makes doubles
// of numbers, and can be told to split a string at its spaces.
func isAsVerified(stated, verified any) bool {
	list, isList := verified.([]any)
	switch stated := stated.(type) {
	case map[string]any:
		object, isObject := verified.(map[string]any)
		return isObject && maps.EqualFunc(stated, object, isAsVerified)
	case []any:
		return isList && slices.EqualFunc(stated, list, isAsVerified)
	case canon.Number:
		number, err := strconv.ParseFloat(string(stated), 64)
		return err == nil && verified == number
	case string:
		if isList {
			words := strings.FieldsFunc(stated, func(r rune) bool { return r == ' ' })
			return slices.EqualFunc(words, list, func(word string, item any) bool { return item == word })
		}
	}
	return stated == verified
}

// headerSource believes the headers that a proxy in front has set.
type headerSource struct {
	rank int
	// The first names the caller: without it there is no credential, and it may
	// hold no comma. The others may be lists.
	claims []headerClaim
}

type headerClaim struct{ claim, header string }

func (s headerSource) identify(_ context.Context, request *pep.Request, _ bearer) (*Identity, bool, error) {
	var claims map[string]any
	for i, c := range s.claims {
		value, err := oneLine(request.Headers, c.header)
		if err != nil {
			return nil, false, err
		}
		if i == 0 {
			if value == "" {
				return nil, false, nil
			}
			if strings.Contains(value, ",") {
				return nil, false, repeated(c.header)
			}
			claims = make(map[string]any, len(s.claims))
		}
		if value != "" {
			claims[c.claim] = value
		}
	}
	return newIdentity(claims, s.rank), false, nil
}
