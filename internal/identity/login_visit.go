package identity

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/pep"
)

// The paths that a login source answers itself.
const (
	ownPaths     = "/.authzen/"
	loginPath    = ownPaths + "login"
	callbackPath = ownPaths + "callback"
	logoutPath   = ownPaths + "logout"
)

var errTwoSessions = invalid("The login's cookie came for two users, or in too many copies. Clear this site's cookies.")

// Visit is one request to an app that has a login source. It is not safe for concurrent use.
type Visit struct {
	// Dry says that no reply will be sent, so the issuer must not be called.
	Dry bool

	login   *login
	request *pep.Request
	cookies []ownCookie
	room    [2]ownCookie // backs cookies for most requests
}

// Reply is what a login source has to tell a browser. Any field may be empty.
type Reply struct {
	Location string
	Cookies  pep.Headers
	// Caller is who has logged in or out, for the log.
	Caller *Identity
}

// Visit returns nil unless there is a login source. It takes that source's cookies
// out of the request, so that no rule, lookup or log can pass them on.
func (s *Sources) Visit(request *pep.Request) *Visit {
	if s == nil || s.login == nil {
		return nil
	}
	v := &Visit{login: s.login, request: request}
	v.cookies = v.room[:0]
	headers, lines := slices.Clone(request.Headers), 0
	for i, header := range headers {
		if header.Name == "cookie" {
			v.cookies, headers[i].Value = takeCookies(v.cookies, header.Value)
			lines++
		}
	}
	if lines == 1 { // Of several lines an empty one stays, since apps join them in different ways.
		headers = slices.DeleteFunc(headers, func(h pep.Header) bool { return h == pep.Header{Name: "cookie"} })
	}
	request.Headers = headers
	return v
}

// HadCookies reports whether the request came with cookies of a login.
func (v *Visit) HadCookies() bool { return len(v.cookies) > 0 }

// session returns the identity in the cookies, or nil, and the text that it was sealed in.
// The visit may be nil. Over plain HTTP, another host of the site can add a second copy.
func (v *Visit) session() (caller *Identity, sealed string, err error) {
	if v == nil {
		return nil, "", nil
	}
	copies := 0
	for _, cookie := range v.cookies {
		if cookie.name != v.login.cookie {
			continue
		}
		if copies++; copies > maxCopies {
			return nil, "", errTwoSessions
		}
		text, _ := v.joinSession(cookie.value)
		switch id := v.login.recognize(text); {
		case id == nil:
		case caller != nil && !caller.same(id):
			return nil, "", errTwoSessions
		case caller == nil || id.session.start.After(caller.session.start):
			caller, sealed = id, text
		}
	}
	return caller, sealed, nil
}

func (f *findings) addSession(visit *Visit) error {
	id, _, err := visit.session()
	if id == nil {
		return err
	}
	return f.add(id, visit.request, bearer{})
}

// IsLoginPath reports whether a login source answers the requests for this target.
func IsLoginPath(target string) bool {
	if !strings.HasPrefix(target, ownPaths) {
		return false
	}
	path, _, _ := strings.Cut(target, "?")
	return path == loginPath || path == callbackPath || path == logoutPath
}

// Answers reports whether there is a login source, and the target is one of its paths.
func (s *Sources) Answers(target string) bool {
	return s != nil && s.login != nil && IsLoginPath(target)
}

// Serve answers a request for which [IsLoginPath] holds. The reply's cookies are to be
// sent even with an error. A reply with neither a location nor an error says that the user has logged out.
func (v *Visit) Serve(ctx context.Context) (Reply, error) {
	path, query, _ := strings.Cut(v.request.Target, "?")
	switch method := v.request.Method; {
	case path == logoutPath && (method == http.MethodGet || method == http.MethodPost):
		return v.logOut(ctx)
	case method != http.MethodGet:
		return Reply{}, &pep.Refusal{Code: pep.BadRequest, Detail: "This path does not take that method."}
	case path == callbackPath:
		return v.finish(ctx, query)
	default:
		return v.startAsked(ctx, query)
	}
}

// Navigates reports whether nothing but Accept tells this request from that of a
// browser that loads a page. A script could do nothing with a redirect to the issuer.
func (v *Visit) Navigates() bool {
	headers := v.request.Headers
	mode := headers.Get("sec-fetch-mode")
	return v.request.Method == http.MethodGet && (mode == "" || mode == "navigate") && headers.Get("upgrade") == "" &&
		!strings.EqualFold(headers.Get("x-requested-with"), "XMLHttpRequest")
}

// isShown reports whether the response will fill a window, and is neither for a frame nor loaded ahead of time.
func (v *Visit) isShown() bool {
	destination := v.request.Headers.Get("sec-fetch-dest")
	return v.Navigates() && (destination == "" || destination == "document") && v.request.Headers.Get("sec-purpose") == ""
}

// MayBeForged reports whether a page of another origin has sent a request that can
// change something, or open a WebSocket. SameSite lets the site's other hosts do that.
func (v *Visit) MayBeForged() bool {
	headers := v.request.Headers
	switch v.request.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions:
		if headers.Get("upgrade") == "" {
			return false
		}
	}
	if site := headers.Get("sec-fetch-site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin := headers.Get("origin") // Over plain HTTP, browsers send only this.
	return origin != "" && origin != v.login.origin
}
