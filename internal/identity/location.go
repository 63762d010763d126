package identity

import (
	"fmt"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

const subprotocols = "sec-websocket-protocol"

// location is where a request holds a token. One of its fields is set.
type location struct{ header, cookie, query, subprotocol string }

// readLocation reads a jwt source's from.
func readLocation(from config.Node) location {
	from.Keys("header", "cookie", "query", "subprotocol")
	at := location{
		header: headerName(from.Get("header")), cookie: cookieName(from.Get("cookie")),
		query: notEmpty(from.Get("query")).Text(), subprotocol: notEmpty(from.Get("subprotocol")).Text(),
	}
	if keys, isMap := from.Value().(map[string]any); isMap && len(keys) != 1 {
		from.Errorf("from must have exactly one of header, cookie, query and subprotocol")
	}
	if at.subprotocol != "" && !httpguts.ValidHeaderFieldName(at.subprotocol) { // Both are tokens of HTTP.
		from.Get("subprotocol").Errorf("%q is not a subprotocol's name; write one such as bearer", at.subprotocol)
	}
	if at == (location{}) {
		return location{header: authorization}
	}
	return at
}

// read returns the token of any location but a cookie, or "" if there is none.
func (l location) read(r *pep.Request) (string, error) {
	switch {
	case l.query != "":
		return queryToken(r.Target, l.query)
	case l.subprotocol != "":
		return subprotocolToken(r.Headers, l.subprotocol)
	}
	value, err := credential(r.Headers, l.header)
	if token, found := cutScheme(value, "bearer"); found {
		return token, err
	}
	return value, err
}

func queryToken(target, name string) (string, error) {
	_, query, _ := strings.Cut(target, "?")
	fields, err := form.Query(query, charset.Charset{})
	if err != nil {
		return "", &pep.Refusal{Code: pep.TooLarge, Detail: fmt.Sprintf("The query has %v.", err)}
	}
	token, _, err := field.Kind("parameter").Text(name, fields)
	return token, err
}

// subprotocolToken returns the subprotocol that follows the marker, as in
// "bearer, TOKEN". A marker that ends in a dot is a prefix, as in "bearer.TOKEN".
func subprotocolToken(headers pep.Headers, marker string) (string, error) {
	for _, header := range headers {
		if header.Name != subprotocols && request.SameHeader(header.Name, subprotocols) {
			return "", field.Kind("header").Misspelt(subprotocols)
		}
	}
	isPrefix := strings.HasSuffix(marker, ".")
	token, markers, follows := "", 0, false
	for item := range strings.SplitSeq(headers.Get(subprotocols), ",") {
		item = strings.Trim(item, " \t")
		rest, marked := cutPrefixFold(item, marker)
		switch {
		case item == "":
		case marked && (isPrefix || rest == ""):
			token, follows = rest, !isPrefix
			markers++
		case follows:
			token, follows = item, false
		}
	}
	if markers > 1 {
		return "", repeated(subprotocols)
	}
	return token, nil
}
