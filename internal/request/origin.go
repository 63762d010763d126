package request

import (
	"strings"

	"github.com/google/uuid"

	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxID is the length of the longest x-request-id that is accepted.
const maxID = 128

// Host returns the host of an authority in lower case, without port or final
// dot. An IPv6 address keeps its brackets.
func Host(authority string) (string, error) {
	for i := range len(authority) {
		switch c := authority[i]; {
		case c == ',' || c == '@':
			return "", refuse(pep.BadRequest, `The host has a "," or an "@"; send one Host header, without a user.`)
		case c <= ' ' || c > '~' || c == '/' || c == '\\' || c == '?' || c == '#' || c == '%':
			return "", refuse(pep.BadRequest, "The host has a character that no host name has.")
		}
	}
	end := 0
	if strings.HasPrefix(authority, "[") {
		end = strings.IndexByte(authority, ']') + 1
	}
	name, port, _ := strings.Cut(authority[end:], ":")
	host := strings.TrimSuffix(authority[:end+len(name)], ".")
	if strings.HasSuffix(host, ".") || end > 0 && name != "" || strings.ContainsFunc(port, notDigit) {
		return "", refuse(pep.BadRequest, "The host is not a name or an address, with or without a port.")
	}
	return strings.ToLower(host), nil
}

func notDigit(r rune) bool { return r < '0' || r > '9' }

// ID returns the request's x-request-id if that is short, printable ASCII, and
// otherwise a new one.
func ID(r *pep.Request) string {
	id, lines := r.Headers.Lookup("x-request-id")
	if lines != 1 || id == "" || len(id) > maxID || !safetext.Plain(id) {
		return uuid.NewString()
	}
	return id
}
