package identity

import (
	"fmt"
	"net/url"
	"path"
	"strings"
)

// maxReturn is the longest target that fits into a flow's cookie, however badly it compresses.
const maxReturn = 2500

// ownPage returns the path and query of a page of the app, to which a login may
// return. For any other address it returns "/".
func (l *login) ownPage(address string) string {
	target := escapeUnsafe(strings.TrimPrefix(address, l.origin))
	written, _, _ := strings.Cut(target, "?")
	written, _, _ = strings.Cut(written, "#")
	if len(target) > maxReturn {
		target = written
	}
	decoded, err := url.PathUnescape(written)
	// An app may redirect to its own path, and browsers take a backslash for a slash.
	decoded = strings.ReplaceAll(decoded, `\`, "/")
	if err != nil || len(target) > maxReturn || !strings.HasPrefix(target, "/") || strings.HasPrefix(decoded, "//") ||
		strings.HasPrefix(path.Clean(decoded), ownPaths) {
		return "/"
	}
	return target
}

// escapeUnsafe percent-encodes the bytes that a Location header cannot carry, or that browsers drop from it.
func escapeUnsafe(text string) string {
	var escaped strings.Builder
	for _, c := range []byte(text) {
		if c <= ' ' || c > '~' || c == '"' {
			fmt.Fprintf(&escaped, "%%%02X", c)
		} else {
			escaped.WriteByte(c)
		}
	}
	return escaped.String()
}
