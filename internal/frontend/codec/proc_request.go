package codec

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"net/netip"
	"strconv"
	"strings"

	"github.com/authzen-pep/authzen-pep/pep"
)

// Kind says which part of an exchange a message of ext_proc carries. Its values are
// the field numbers of ProcessingRequest.
type Kind int

// The kinds of message that the server asks for.
const (
	RequestHeaders   Kind = 2
	ResponseHeaders  Kind = 3
	RequestBody      Kind = 4
	ResponseBody     Kind = 5
	RequestTrailers  Kind = 6
	ResponseTrailers Kind = 7
)

// Field numbers, from envoy/service/ext_proc/v3.
const (
	processingMetadata      = 8
	processingAttributes    = 9
	processingObservability = 10
	processingProtocol      = 11

	headersMap      = 1
	headersEnd      = 3
	bodyBytes       = 1
	bodyEnd         = 2
	protocolRequest = 1
)

// BodyMode is Envoy's BodySendMode.
type BodyMode int

// The modes that the server works with.
const (
	NoBody     BodyMode = 0
	FullDuplex BodyMode = 4
)

// Processing is what a ProcessingRequest says, beyond the request's head.
type Processing struct {
	Kind Kind
	// Body is a piece of the body. It refers to the message.
	Body []byte
	// Last says that nothing of the request, or of the response, follows.
	Last bool
	// Status and Headers are the head of a response.
	Status  int
	Headers pep.Headers
	// Mode is the mode that the filter's configuration gives a request's body.
	Mode BodyMode
	// Ignored says that the proxy heeds no reply.
	Ignored bool
}

// ReadProcessing reads a ProcessingRequest, and reports whether it was well-formed.
// If it has a request's headers, and request is not nil, it fills that as [ReadRequest] does.
func ReadProcessing(data []byte, request *pep.Request) (p Processing, ok bool) {
	r := reader{decoder: decoder{share: len(data) <= maxShared}, Request: request}
	var part, attributes, metadata []byte
	for f := (field{}); r.next(&data, &f); {
		switch {
		case Kind(f.id) >= RequestHeaders && Kind(f.id) <= ResponseTrailers:
			p.Kind, part = Kind(f.id), f.data
		case f.id == processingMetadata:
			metadata = f.data
		case f.id == processingAttributes:
			attributes = r.member(f.data, entryValue)
		case f.id == processingObservability:
			p.Ignored = f.number != 0
		case f.id == processingProtocol:
			p.Mode = BodyMode(r.number(f.data, protocolRequest)) //nolint:gosec // an enum
		}
	}
	switch {
	case p.Kind == RequestBody || p.Kind == ResponseBody:
		p.Body, p.Last = r.member(part, bodyBytes), r.number(part, bodyEnd) != 0
	case p.Kind == RequestTrailers || p.Kind == ResponseTrailers:
		p.Last = true
	case p.Kind == ResponseHeaders:
		r.Request, p.Last = new(pep.Request), r.number(part, headersEnd) != 0
		p.Status, _ = strconv.Atoi(r.head(r.member(part, headersMap))) // Envoy has checked it.
		p.Headers = r.Headers
	case p.Kind == RequestHeaders && request != nil:
		p.Last = r.number(part, headersEnd) != 0
		r.head(r.member(part, headersMap))
		r.attributes(attributes)
		if len(metadata) > 0 {
			r.Metadata = func() map[string]any { return filterMetadata(metadata) }
		}
	}
	return p, !r.malformed
}

// head reads a HeaderMap that has the pseudo-headers too. It returns a response's status.
func (r *reader) head(lines []byte) (status string) {
	for f := (field{}); r.next(&lines, &f); {
		if f.id != mapHeaders {
			continue
		}
		name, data := r.entry(f.data)
		switch value := r.text(data); name {
		case ":method":
			r.Method = value
		case ":scheme":
			r.Scheme = value
		case ":authority":
			r.Host = value
		case ":status":
			status = value
		case ":path":
			r.Target = value
		default:
			if name != "" && name[0] != ':' {
				r.Headers = append(r.Headers, pep.Header{Name: strings.ToLower(name), Value: value})
			}
		}
	}
	return status
}

// attributes reads the Struct of request_attributes. It chooses the peer's
// principal as ext_authz does.
func (r *reader) attributes(fields []byte) {
	var uri, dns, subject string
	for f := (field{}); r.next(&fields, &f); {
		name, value := r.entry(f.data)
		switch text := r.text(r.member(value, valueString)); name {
		case "xds.route_metadata":
			r.routeMetadata(text)
		case "source.address":
			address, _ := netip.ParseAddrPort(text) // The zero address stands for an unknown one.
			r.Source = address.Addr().Unmap()
		case "connection.uri_san_peer_certificate":
			uri = text
		case "connection.dns_san_peer_certificate":
			dns = text
		case "connection.subject_peer_certificate":
			subject = text
		case "connection.sha256_peer_certificate_digest":
			r.PeerThumbprint = Thumbprint(text)
		}
	}
	r.Peer = cmp.Or(uri, dns, subject)
}

// Thumbprint turns Envoy's hexadecimal digest of a certificate into [pep.Request.PeerThumbprint].
func Thumbprint(digest string) string {
	sum, _ := hex.DecodeString(digest) // What is left of a bad one matches no token.
	return base64.RawURLEncoding.EncodeToString(sum)
}
