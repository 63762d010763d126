package identity

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/canon"
	"github.com/authzen-pep/authzen-pep/internal/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// loggedOutTTL is short because some apps keep a session's cookie when its user logs in.
	loggedOutTTL = time.Second
)

// whoami asks an app whose session a request belongs to.
type whoami struct {
	session
	rank    int
	url     string
	valid   *expr.Expression
	claims  *expr.Template
	client  *http.Client
	lookups *lookups
}

func (s *whoami) identify(ctx context.Context, r *pep.Request, token bearer) (*Identity, bool, error) {
	sent, withBearer, err := s.gather(r.Headers, token)
	if err != nil || len(sent) == 0 {
		return nil, false, err
	}
	sum := digestOfHeaders(sent)
	answer, known := s.lookups.cached(sum)
	if !known {
		header, err := sendable(sent)
		if err != nil {
			return nil, false, err
		}
		answer, err = s.lookups.fetch(ctx, sum, func() (entry, error) { return s.ask(context.Background(), header) })
		if err != nil {
			return nil, false, err
		}
	}
	return answer.identity, withBearer, nil
}

func (s *whoami) call(header http.Header) call {
	return call{method: http.MethodGet, url: s.url, header: header, limit: maxReply}
}

// ask returns an entry without an identity for a caller who is logged out.
func (s *whoami) ask(ctx context.Context, header http.Header) (entry, error) {
	get := s.call(header)
	status, body, err := get.do(ctx, s.client)
	switch {
	case err != nil:
		return entry{}, err
	case status == http.StatusUnauthorized || status == http.StatusForbidden || status/100 == 3:
		return entry{}, nil
	case status/100 != 2:
		return entry{}, get.unexpected(status)
	}
	response, err := canon.Decode(body)
	if err != nil {
		return entry{}, fmt.Errorf("%v: the reply is not JSON with unique member names", get)
	}
	id, err := s.read(response)
	if err != nil {
		return entry{}, fmt.Errorf("%v: %s", get, withoutCredentials(err.Error(), header))
	}
	return entry{identity: id}, nil
}

func (s *whoami) read(response any) (*Identity, error) {
	variables := expr.Map{"response": response}
	if s.valid != nil {
		valid, err := s.valid.Bool(variables)
		if err != nil {
			return nil, fmt.Errorf("valid: %w", err)
		}
		if !valid {
			return nil, nil
		}
	}
	if s.claims != nil {
		var err error
		if response, err = s.claims.Value(variables); err != nil {
			return nil, fmt.Errorf("claims: %w; if the app answers so when nobody is logged in, say so in valid", err)
		}
	}
	claims, _ := response.(map[string]any)
	if len(claims) == 0 {
		return nil, errors.New("the claims are empty or not an object; if the app answers so when nobody is logged in, say so in valid")
	}
	return newIdentity(claims, s.rank), nil
}

// withoutCredentials blanks what was sent out of a message that may quote the reply.
func withoutCredentials(message string, sent http.Header) string {
	const shortest = 8 // anything shorter is a name, a scheme or a setting
	for _, values := range sent {
		for part := range strings.FieldsFuncSeq(values[0], func(r rune) bool { return strings.ContainsRune(` ;="`, r) }) {
			if len(part) >= shortest {
				message = strings.ReplaceAll(message, part, "[redacted]")
			}
		}
	}
	return message
}

// probe also finds a URL that takes everybody for logged in.
func (s *whoami) probe(ctx context.Context) error {
	answer, err := s.ask(ctx, nil)
	if answer.identity != nil {
		return fmt.Errorf("%v: a request with no credential counts as logged in; valid must tell the two apart", s.call(nil))
	}
	return err
}
