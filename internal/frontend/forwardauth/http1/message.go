// Package http1 is an HTTP/1.1 server that hands over requests as they came.
//
// Envoy repeats the client's target and Host in its check. net/http answers one
// that it cannot parse, such as /%, by itself: with no code, no log line and no
// shadow mode. This server is still strict about where a request ends.
package http1

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httputil"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// maxHead bounds the request line and headers together, as Traefik and Caddy do.
	maxHead = 1 << 20
	// lineBytes is what a header takes beyond its text.
	lineBytes = 64
)

var (
	errMalformed = errors.New("the request line, a header or the body's length is malformed")
	errTooLarge  = &pep.Refusal{Code: pep.TooLarge, Detail: "The request's headers are larger than 1 MiB."}
)

// Request is a request whose target and header values may hold any bytes.
type Request struct {
	Method, Target string
	Headers        pep.Headers
	Body           []byte
	// Cut says that Body is not all that was sent.
	Cut bool
	// Shed says that this is because the budget had no room for it.
	Shed bool
	// Memory is the claim for the request. It is nil for a small one that came all at once.
	Memory *limit.Claim

	budget  *limit.Budget
	sender  limit.Owner
	length  int64 // of the body; -1 if it is chunked
	closing bool
	// mayNotSkip makes a body without room an error.
	mayNotSkip bool
}

// claim is called before the request takes more memory.
func (r *Request) claim(bytes int) error {
	if r.Memory == nil {
		r.Memory = r.budget.Claim(r.sender)
		bytes += limit.Free // for the connection, which a slow sender may hold for long
	}
	if r.Memory.Grow(bytes) != nil {
		return proxy.ErrNoRoom
	}
	return nil
}

// readHead reads up to the body. It returns a request even with an error.
func readHead(in *bufio.Reader, budget *limit.Budget, sender limit.Owner) (*Request, error) {
	r := &Request{Headers: make(pep.Headers, 0, 20), budget: budget, sender: sender}
	head, err := r.readLines(in)
	if err != nil {
		return r, err
	}
	first, rest, _ := strings.Cut(head, "\r\n")
	method, first, _ := strings.Cut(first, " ")
	last := strings.LastIndexByte(first, ' ')
	version := first[last+1:]
	if last < 0 || method == "" || version != "HTTP/1.1" && version != "HTTP/1.0" {
		return r, errMalformed
	}
	r.Method, r.Target = method, first[:last]
	for line := range strings.Lines(rest) {
		name, value, found := strings.Cut(strings.TrimSuffix(line, "\r\n"), ":")
		if !found || !httpguts.ValidHeaderFieldName(name) {
			return r, errMalformed
		}
		r.Headers = append(r.Headers, pep.Header{Name: strings.ToLower(name), Value: strings.Trim(value, " \t")})
	}
	r.closing = version == "HTTP/1.0" || httpguts.HeaderValuesContainsToken([]string{r.Headers.Get("connection")}, "close")
	return r, r.frame()
}

// readLines reads through an empty line, which it leaves out. Each line must end
// in CR LF and hold no other CR.
func (r *Request) readLines(in *bufio.Reader) (string, error) {
	arrived, _ := in.Peek(in.Buffered())
	head, whole := make([]byte, 0, len(arrived)), bytes.Contains(arrived, []byte("\r\n\r\n"))
	if !whole {
		if err := r.claim(0); err != nil {
			return "", err
		}
	}
	for start := 0; ; {
		part, err := in.ReadSlice('\n')
		if len(head)+len(part) > maxHead {
			return "", errTooLarge
		}
		if !whole {
			if err := r.claim(2*len(part) + lineBytes); err != nil { // The head is copied once it is whole.
				return "", err
			}
		}
		head = append(head, part...)
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if err != nil {
			return "", err
		}
		line := head[start:]
		if len(line) < 2 || bytes.IndexByte(line, '\r') != len(line)-2 {
			return "", errMalformed
		}
		if len(line) == 2 {
			return string(head[:start]), nil
		}
		start = len(head)
	}
}

// frame finds the length of the body. Headers that leave it in doubt are an error.
func (r *Request) frame() error {
	length, lengths := r.Headers.Lookup("content-length")
	encoding, encodings := r.Headers.Lookup("transfer-encoding")
	switch {
	case encodings > 0 && (lengths > 0 || !strings.EqualFold(encoding, "chunked")):
		return errMalformed
	case encodings > 0:
		r.length = -1
	case lengths > 0:
		number, err := strconv.ParseUint(length, 10, 63)
		if err != nil {
			return errMalformed
		}
		r.length = int64(number)
	}
	return nil
}

// readBody keeps up to most bytes, or none if there is no room for them, and skips the rest.
func (r *Request) readBody(in *bufio.Reader, most int64) (err error) {
	body := io.LimitReader(in, r.length)
	if r.length < 0 {
		body = httputil.NewChunkedReader(in)
	}
	if r.length < 0 || r.length > int64(in.Buffered()) {
		err = r.keepBody(io.LimitReader(body, most))
	} else {
		r.Body, err = io.ReadAll(io.LimitReader(body, most))
	}
	if err != nil {
		return err
	}
	read := int64(len(r.Body))
	if r.Shed {
		r.Memory.Shrink(len(r.Body))
		r.Body = nil
		if r.mayNotSkip {
			return proxy.ErrTooManyArriving
		}
	}
	skipped, err := io.Copy(io.Discard, body)
	r.Cut = skipped > 0 || r.Shed
	switch {
	case err != nil:
	case r.length < 0:
		_, err = r.readLines(in) // trailers
	case read+skipped < r.length:
		err = io.ErrUnexpectedEOF
	}
	return err
}

// keepBody claims a body as it arrives, so that one which is only announced takes
// nothing. It stops when there is no room.
func (r *Request) keepBody(body io.Reader) error {
	const step = 8 << 10
	for {
		if r.Shed = r.claim(step) != nil; r.Shed {
			return nil
		}
		r.Body = slices.Grow(r.Body, step)
		n, err := io.ReadAtLeast(body, r.Body[len(r.Body):len(r.Body)+step], 1)
		r.Body = r.Body[:len(r.Body)+n]
		r.Memory.Shrink(step - n)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// appendReply writes a reply whose headers are known to be valid.
func appendReply(b []byte, r *pep.Reply, request *Request) []byte {
	b = strconv.AppendInt(append(b, "HTTP/1.1 "...), int64(r.Status), 10)
	b = append(append(append(b, ' '), http.StatusText(r.Status)...), "\r\n"...)
	for _, header := range r.Headers {
		b = append(append(append(append(b, header.Name...), ": "...), header.Value...), "\r\n"...)
	}
	if request.closing {
		b = append(b, "connection: close\r\n"...)
	}
	b = append(strconv.AppendInt(append(b, "content-length: "...), int64(len(r.Body)), 10), "\r\n\r\n"...)
	if request.Method == http.MethodHead {
		return b
	}
	return append(b, r.Body...)
}
