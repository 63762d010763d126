package identity

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	cookieStem = "authzen-login"
	// hostPrefix makes browsers refuse the cookie from any other host, and over plain HTTP.
	hostPrefix = "__Host-"

	// pieceSize leaves room for a name and attributes in the 4,096 bytes that browsers keep.
	pieceSize = 3900
	maxPieces = 6
	// maxSetCookies is how many cookies a reply may set. The sample for nginx relays as many.
	maxSetCookies = 8
)

// ownCookie is one of a login's cookies.
type ownCookie struct{ name, value string }

// takeCookies returns the Cookie header without the cookies of any login, which it adds to own.
func takeCookies(own []ownCookie, header string) (_ []ownCookie, rest string) {
	// Some apps stop reading after that many cookies, so the rules must be able to count them.
	if !strings.Contains(header, cookieStem) || strings.Count(header, ";") >= field.MaxParameters {
		return own, header
	}
	var room [16]string
	others := room[:0]
	for piece := range strings.SplitSeq(header, ";") {
		name, value := form.CookiePair(piece)
		if strings.HasPrefix(strings.TrimPrefix(name, hostPrefix), cookieStem) && hidesNoCookie(name, value) {
			own = append(own, ownCookie{name, value})
		} else {
			others = append(others, piece)
		}
	}
	return own, strings.TrimLeft(strings.Join(others, ";"), " \t")
}

// hidesNoCookie reports whether no app can find another cookie in this one, or lose one
// because of it. Only then may the rules do without it, since some proxies pass it on.
func hidesNoCookie(name, value string) bool {
	return !strings.ContainsAny(name, " \t,\"%") && !strings.Contains(value, "=") && !strings.Contains(value, `"`)
}

// setCookie makes a Set-Cookie header. Without a lifetime, it deletes the cookie.
func (l *login) setCookie(name, value string, lifetime time.Duration) pep.Header {
	cookie := http.Cookie{ //nolint:gosec // It is Secure wherever the app has TLS.
		Name: name, Value: value, Path: "/", MaxAge: int((lifetime + time.Second - 1) / time.Second),
		// Strict would keep the cookie from the request that comes back from the issuer.
		HttpOnly: true, Secure: strings.HasPrefix(name, hostPrefix), SameSite: http.SameSiteLaxMode,
	}
	if lifetime == 0 {
		cookie.MaxAge = -1
	}
	return pep.Header{Name: "set-cookie", Value: cookie.String()}
}

func (l *login) pieceName(index int) string {
	if index == 0 {
		return l.cookie
	}
	return l.cookie + "." + strconv.Itoa(index)
}

// setSession cuts a sealed session into cookies, and deletes the pieces that a longer one
// has left. The first piece starts with their number. An empty text ends the session.
func (v *Visit) setSession(sealed string) (headers pep.Headers) {
	l, count := v.login, (len(sealed)+pieceSize-1)/pieceSize
	for i := range maxPieces {
		switch name := l.pieceName(i); {
		case i < count:
			value := sealed[i*pieceSize : min((i+1)*pieceSize, len(sealed))]
			if i == 0 {
				value = strconv.Itoa(count) + "." + value
			}
			headers = append(headers, l.setCookie(name, value, l.lifetime))
		case i == 0 || v.cookie(name) != "":
			headers = append(headers, l.setCookie(name, "", 0))
		}
	}
	return headers
}

// joinSession returns the sealed session that starts with this piece, or "". whole is false if a later piece is missing.
func (v *Visit) joinSession(first string) (sealed string, whole bool) {
	number, sealed, _ := strings.Cut(first, ".")
	count, _ := strconv.Atoi(number)
	if count < 1 || count > maxPieces {
		return "", true
	}
	for i := 1; i < count; i++ {
		piece := v.cookie(v.login.pieceName(i))
		if piece == "" {
			return "", false
		}
		sealed += piece
	}
	if len(sealed) > maxPieces*pieceSize {
		return "", true
	}
	return sealed, true
}

func (v *Visit) cookie(name string) string {
	if i := slices.IndexFunc(v.cookies, func(c ownCookie) bool { return c.name == name }); i >= 0 {
		return v.cookies[i].value
	}
	return ""
}
