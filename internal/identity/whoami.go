package identity

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

// loggedOutTTL is short because some apps keep a session's cookie when its user logs in.
const loggedOutTTL = time.Second

// whoami asks an app whose session a request belongs to.
type whoami struct {
	session
	rank       int
	url        string
	text       bool // the reply is a page, not JSON
	basic      bool // valid or claims reads the name in a Basic credential
	statusOnly bool // and neither reads the reply
	valid      *expr.Expression
	claims     *expr.Template
	client     *outbound.Client
	lookups    *lookups
}

func (s *whoami) identify(ctx context.Context, r *pep.Request, token bearer) (*Identity, bool, error) {
	sent, withBearer, err := s.gather(r.Headers, token)
	if err != nil || len(sent) == 0 {
		return nil, false, err
	}
	if s.basic {
		if _, isBasic := cutScheme(sent.Get(authorization), "basic"); !isBasic {
			return nil, false, nil
		}
	}
	sum := digestOfHeaders(sent)
	answer, known := s.lookups.cached(sum)
	if !known {
		header, err := sendable(sent)
		if err != nil {
			return nil, false, err
		}
		if s.basic && basicUser(header.Get(authorization)) == "" {
			return nil, false, invalid("The Basic credential is not base64 of a name in UTF-8, a colon and a password.")
		}
		answer, err = s.lookups.fetch(ctx, sum, func() (entry, error) { return s.ask(context.Background(), header) })
		if err != nil {
			return nil, false, err
		}
	}
	return answer.identity.ranked(s.rank), withBearer, nil
}

func (s *whoami) call(header http.Header) call {
	get := call{method: http.MethodGet, url: s.url, header: header, limit: maxReply}
	if s.text || s.statusOnly {
		get.accept = "text/html, */*"
	}
	return get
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
	id, err := s.read(body, basicUser(header.Get(authorization)))
	if err != nil {
		return entry{}, fmt.Errorf("%v: %s", get, outbound.HideSecrets(err.Error(), "[redacted]", header))
	}
	return entry{identity: id}, nil
}

func (s *whoami) decode(body []byte) (any, error) {
	if s.text || s.statusOnly {
		return string(body), nil
	}
	response, err := canon.Decode(bytes.TrimPrefix(body, []byte("\uFEFF")))
	if err != nil {
		return nil, errors.New("the reply is not JSON with unique member names; format: text reads a page")
	}
	return response, nil
}

func (s *whoami) read(body []byte, user string) (*Identity, error) {
	response, err := s.decode(body)
	if err != nil {
		return nil, err
	}
	variables := expr.Map{"response": response, "basic": map[string]any{"user": user}}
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
		if response, err = s.claims.Value(variables); err != nil {
			return nil, fmt.Errorf("claims: %w; if the app answers so when nobody is logged in, say so in valid", err)
		}
	}
	if s.text {
		if response, err = detached(response); err != nil {
			return nil, fmt.Errorf("claims: %w", err)
		}
	}
	claims, _ := response.(map[string]any)
	if len(claims) == 0 {
		return nil, errors.New("the claims are empty or not an object; if the app answers so when nobody is logged in, say so in valid")
	}
	return newIdentity(claims, s.rank), nil
}

// detached copies a value, since a string that was cut from a page would keep
// the whole page in the cache.
func detached(value any) (any, error) {
	text, err := canon.Append(nil, value)
	if err != nil {
		return nil, err
	}
	return canon.Decode(text)
}

// probe also fails if a request without a credential counts as logged in.
func (s *whoami) probe(ctx context.Context) error {
	answer, err := s.ask(ctx, nil)
	if answer.identity != nil {
		return fmt.Errorf("%v: a request with no credential counts as logged in; valid must tell the two apart", s.call(nil))
	}
	if err != nil || !s.basic {
		return err
	}
	// With any name, an app that checks no password would let callers say who they are.
	madeUp := base64.StdEncoding.EncodeToString([]byte("authzen-pep-probe:" + rand.Text()))
	if answer, err = s.ask(ctx, http.Header{"Authorization": {"Basic " + madeUp}}); answer.identity != nil {
		return fmt.Errorf("%v: a made-up name and password count as logged in; url must be a page that checks them", s.call(nil))
	}
	return err
}

// basicUser returns the name in a Basic credential, or "" if apps could read it in different ways.
func basicUser(authorization string) string {
	user, _, _ := (&http.Request{Header: http.Header{"Authorization": {authorization}}}).BasicAuth()
	if !utf8.ValidString(user) || strings.ContainsFunc(user, unicode.IsControl) || strings.TrimSpace(user) != user {
		return ""
	}
	return user
}

// readsVariable reports whether valid or claims of a whoami source reads the variable.
func readsVariable(valid *expr.Expression, claims *expr.Template, name string) bool {
	return slices.ContainsFunc(slices.Concat(valid.Reads(), claims.Reads()), func(path []string) bool { return path[0] == name })
}
