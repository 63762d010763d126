package identity

import (
	"crypto"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/jwks"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// proofWindow is how far the iat of a proof may be from our clock, either way.
	proofWindow = time.Minute
	maxProof    = 8 << 10
)

// errProof is in the cause of each refusal of a proof, and is its error code in a challenge.
var errProof = errors.New("invalid_dpop_proof")

func badProof(detail string) error {
	return &pep.Refusal{Code: pep.InvalidToken, Detail: detail, Cause: errProof}
}

var errStaleProof = badProof("The DPoP proof's iat is not within a minute of the present.")

// proof is a DPoP proof that is good, unless it has been used before.
type proof struct {
	id string // the key's thumbprint and the jti
	// app and subject say whose shares of the replay guard it takes.
	app, subject string
	until        time.Time
}

// checkProof follows RFC 9449, section 4.3.
func (id *Identity) checkProof(r *pep.Request, token string) (*proof, error) {
	claims, err := verifyProof(r.Headers, id.binding.key)
	if err != nil {
		return nil, err
	}
	jti, _ := claims["jti"].(string)
	issued, dated := numericDate(claims["iat"])
	expires, hasExpiry := numericDate(claims["exp"])
	now := time.Now()
	switch {
	case jti == "":
		return nil, badProof("The DPoP proof has no jti.")
	case !dated || now.Sub(issued).Abs() >= proofWindow:
		return nil, errStaleProof
	case hasExpiry && !now.Before(expires.Add(defaultLeeway)):
		return nil, badProof("The DPoP proof has expired.")
	case claims["ath"] != shortDigest(token):
		return nil, badProof("The DPoP proof's ath is not the hash of this token.")
	case claims["htm"] != r.Method:
		return nil, badProof("The DPoP proof's htm is not the method of this request.")
	}
	htu, _ := claims["htu"].(string)
	if err := id.rules.checkURL(r, htu); err != nil {
		return nil, err
	}
	issuer, _ := id.Claims["iss"].(string)
	return &proof{id: id.binding.key + jti, subject: issuer + " " + id.Subject, until: issued.Add(proofWindow)}, nil
}

// verifyProof returns the claims of the request's proof, if the key with this thumbprint signed it.
func verifyProof(headers pep.Headers, thumbprint string) (map[string]any, error) {
	text, err := credential(headers, "dpop")
	if err != nil || text == "" || len(text) > maxProof {
		return nil, badProof("The request needs exactly one DPoP header, of at most 8 KiB.")
	}
	signed, err := jose.ParseSignedCompact(text, jwks.Asymmetric())
	if err != nil {
		return nil, badProof("The DPoP proof is not a JWT with an accepted alg and a public jwk.")
	}
	header := signed.Signatures[0].Protected
	if _, has := header.ExtraHeaders["b64"]; has || mediaType(header.ExtraHeaders[jose.HeaderType]) != "dpop+jwt" {
		return nil, badProof("The DPoP proof's header must have the typ dpop+jwt, and no b64.")
	}
	key := header.JSONWebKey
	if key == nil || !jwks.Strong(key) {
		return nil, badProof("The DPoP proof's jwk is missing, or is RSA of less than 2048 bits.")
	}
	if sum, err := key.Thumbprint(crypto.SHA256); err != nil || base64.RawURLEncoding.EncodeToString(sum) != thumbprint {
		return nil, invalid("The token's cnf.jkt does not name the key of the DPoP proof.")
	}
	payload, err := signed.Verify(key.Key)
	if err != nil {
		return nil, badProof("The DPoP proof's signature is wrong.")
	}
	claims, err := canon.DecodeObject(payload)
	if err != nil {
		return nil, badProof("The DPoP proof's claims are not a JSON object with unique names.")
	}
	return claims, nil
}

// checkURL compares a proof's htu with the request.
func (r *bindingRules) checkURL(request *pep.Request, htu string) error {
	const detail = "The DPoP proof's htu is not the URL of this request."
	stated, isURL := parseAddress(htu)
	// The path is read apart from the host, which a gateway in front may have changed.
	path, isPath := parseAddress("http://host" + outbound.WithoutQuery(request.Target))
	if !isURL || !isPath || !slices.Equal(stated.segments, path.segments) {
		return badProof(detail)
	}
	origins := r.origins
	if origins == nil {
		own, _ := parseAddress(request.Scheme + "://" + request.Host)
		origins = []string{own.origin}
	}
	if slices.Contains(origins, stated.origin) {
		return nil
	}
	return &pep.Refusal{Code: pep.InvalidToken, Detail: detail, Cause: fmt.Errorf(
		"%w: it names %.200q and not %.200q; if that is this app's own public origin, state it in the source's dpop.origin", errProof, stated.origin, strings.Join(origins, " or "))}
}

// address is a URL without its query, normalized as in RFC 3986, section 6.2.
type address struct {
	origin   string
	segments []string // decoded; the root has one that is empty
}

func parseAddress(text string) (_ address, ok bool) {
	u, err := outbound.ParseURL(text)
	if err != nil {
		return address{}, false
	}
	// Resolving a URL against itself takes out its dot segments.
	segments := strings.Split(strings.TrimPrefix(u.ResolveReference(u).EscapedPath(), "/"), "/")
	for i, segment := range segments {
		segments[i], _ = url.PathUnescape(segment) // An escaped path has only proper escapes.
	}
	return address{outbound.Origin(u), segments}, true
}
