package apptoken

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"strconv"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

// fill returns the JSON of what claims gives for the caller, or nothing.
func (s *Signer) fill(caller Caller) ([]byte, error) {
	own, err := s.claims.AppendJSON(make([]byte, 0, 256), expr.Map{"token": caller.Claims})
	if err != nil {
		return nil, unmappable(err)
	}
	return own, nil
}

// complete returns the JSON of a token's claims, with these times.
func (s *Signer) complete(caller Caller, own []byte, times map[string]any) (_ []byte, err error) {
	claims := map[string]any{}
	if len(own) > 0 {
		if claims, err = canon.DecodeObject(own); err != nil {
			return nil, unmappable(errors.New("claims does not give a map"))
		}
	}
	for _, name := range reserved { // One expression may give all the claims, and these among them.
		delete(claims, name)
	}
	subject := caller.Subject
	switch given := claims["sub"].(type) {
	case nil:
	case string:
		subject = given
	case canon.Number:
		subject = string(given)
	default:
		return nil, unmappable(errors.New("the sub that claims gives is not text"))
	}
	if subject == "" {
		return nil, unmappable(errors.New("the caller has no sub; give one under claims"))
	}
	claims["sub"], claims["iss"], claims["aud"] = subject, s.issuer, s.audience
	maps.Copy(claims, times)
	payload, err := canon.Append(nil, claims)
	if err != nil {
		return nil, unmappable(err)
	}
	if len(payload) > maxClaims {
		return nil, &pep.Refusal{Code: pep.TooLarge, Detail: fmt.Sprintf("The claims of the token for the app are larger than %d KiB.", maxClaims>>10)}
	}
	return payload, nil
}

// expiry is when a token that is made now must end.
func (s *Signer) expiry(caller Caller, now time.Time) time.Time {
	end := float64(now.Add(s.ttl).Unix())
	if exp, stated := seconds(caller.Claims["exp"]); stated {
		end = min(end, max(exp, float64(now.Add(grace).Unix())))
	}
	return time.Unix(int64(end), 0)
}

func seconds(claim any) (float64, bool) {
	if number, is := claim.(canon.Number); is {
		value, err := number.Float64()
		return value, err == nil
	}
	value, is := claim.(float64) // Claims from Envoy's jwt_authn have these.
	return value, is && !math.IsNaN(value)
}

func numericDate(t time.Time) canon.Number { return canon.Number(strconv.FormatInt(t.Unix(), 10)) }

// digest differs for any two callers, and for any two sets of claims.
func digest(caller Caller, own []byte) [sha256.Size]byte {
	issuer, _ := caller.Claims["iss"].(string)
	text := make([]byte, 0, 512)
	for _, part := range [...]string{issuer, caller.Subject} {
		text = append(binary.AppendUvarint(text, uint64(len(part))), part...)
	}
	return sha256.Sum256(append(text, own...))
}

func unmappable(err error) error {
	if refusal, is := errors.AsType[*pep.Refusal](err); is {
		return refusal
	}
	return &pep.Refusal{Code: pep.MappingError, Detail: "The token for the app cannot be made from this credential.", Cause: fmt.Errorf("app_token: %w", err)}
}
