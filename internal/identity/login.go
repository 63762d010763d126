package identity

import (
	"encoding/base64"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
)

// defaultSession is how long a login lasts unless its source says otherwise.
const defaultSession = time.Hour

// login is the source that logs browsers in with OpenID Connect. All that it
// knows of a browser is in that browser's cookies, so replicas share only a key.
type login struct {
	// tokens has the issuer, its keys and the source's claims. Its one audience is the client id.
	tokens   *jwtSource
	keys     *remoteKeys
	clientID string
	secret   *watched.Value[string] // nil for a public client
	scopes   []string
	client   *outbound.Client
	turns    *limit.Queue // shares the token endpoint among callers

	origin, host string // of the app, as browsers spell them
	cookie       string // the name of the session's cookie, with which the others' names start
	lifetime     time.Duration
	ring         *watched.Value[*keyRing]
	sources      *Sources
}

// storedSession is what the session's cookie holds. The claims are worked out
// when it is opened, so a change to the rules needs no new login.
type storedSession struct {
	// These are the parts of the ID token. The payload is decoded, so that it compresses well.
	Header    string `json:"header"`
	Payload   string `json:"payload"`
	Signature string `json:"signature"`
	// Start and End are in milliseconds since 1970.
	Start int64 `json:"start"`
	End   int64 `json:"end"`
	// Page and Tried are those of the flow that made the session.
	Page  string   `json:"page,omitempty"`
	Tried []string `json:"tried,omitempty"`
}

func (s *storedSession) idToken() string {
	return strings.Join([]string{s.Header, base64.RawURLEncoding.EncodeToString([]byte(s.Payload)), s.Signature}, ".")
}

// loginSession is what an identity knows of the session that it comes from.
type loginSession struct {
	start, end time.Time
	page       string
	tried      []string
}

// recognize returns the identity in a session's cookie. It is nil if the cookie has
// expired or is not this app's, since the user must be able to log in again.
func (l *login) recognize(sealed string) *Identity {
	ring, sum, now := l.ring.Get(), digestOf(sealed), time.Now()
	if known, ok := ring.opened.get(sum, now); ok {
		return known.identity
	}
	var stored storedSession
	if !ring.open(l.purpose(forSession), sealed, &stored) {
		return nil
	}
	id, err := l.identityOf(&stored)
	if err != nil || !now.Before(id.session.end) {
		return nil
	}
	ring.opened.put(sum, entry{identity: id, until: id.session.end})
	return id
}

// identityOf gives the ID token's claims, with the end of the session as exp.
func (l *login) identityOf(stored *storedSession) (*Identity, error) {
	claims, err := canon.DecodeObject([]byte(stored.Payload))
	if err != nil {
		return nil, invalid("The token's claims are not a JSON object with unique names.")
	}
	// The rules may have shortened sessions since this one began.
	end := time.UnixMilli(min(stored.End, stored.Start+l.lifetime.Milliseconds()))
	maps.DeleteFunc(claims, func(name string, _ any) bool { return name == "nonce" || name == "at_hash" })
	claims["exp"] = canon.Number(strconv.FormatInt(end.Unix(), 10))
	id, err := l.tokens.admit(nil, claims, l.tokens.rank)
	if err != nil {
		return nil, err
	}
	id.rules, id.binding = nil, nil // A browser has no proof to show.
	id.session = &loginSession{start: time.UnixMilli(stored.Start), end: end, page: stored.Page, tried: stored.Tried}
	return id, nil
}

// FromLogin reports whether the identity, which may be nil, is that of a login's cookie.
func (id *Identity) FromLogin() bool { return id != nil && id.session != nil }
