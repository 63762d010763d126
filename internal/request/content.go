package request

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/authzen-pep/authzen-pep/pep"
)

// ErrBodyNotSent is the cause of the refusal of a request whose body the rules
// read, but the proxy did not send. The same request may pass with its body.
var ErrBodyNotSent = errors.New("the rules read the body, so the proxy must be set to send it (with_request_body in Envoy)")

// content returns the whole body without its content encoding, or says why that
// cannot be had.
func (v *View) content() ([]byte, error) {
	return v.cache().content.get(func() ([]byte, error) {
		r := v.request
		switch {
		case r.BodyState == pep.BodyCut:
			return nil, v.tooLarge(v.MaxBody())
		case r.BodyState == pep.BodyWithoutFiles:
			return r.Body, nil
		case r.BodyState == pep.BodyUnknown && isBodiless(r):
			return nil, nil
		case r.BodyState != pep.BodyWhole:
			return nil, &pep.Refusal{Code: pep.Misconfigured, Detail: "The check needs the request's body, but the proxy did not send it.", Cause: ErrBodyNotSent}
		case int64(len(r.Body)) > v.MaxBody():
			return nil, v.tooLarge(v.MaxBody())
		case len(r.Body) == 0 || !v.isEncoded():
			return r.Body, nil
		case v.encoding() == "gzip" || v.encoding() == "x-gzip":
			return v.gunzip(r.Body)
		}
		return nil, refuse(pep.BadRequest, "The body's Content-Encoding is not supported; use gzip or none.")
	})
}

// isBodiless reports whether a request is a GET or HEAD with no sign of a body.
func isBodiless(r *pep.Request) bool {
	for _, h := range r.Headers {
		if h.Name == "content-type" || h.Name == "transfer-encoding" || h.Name == "content-length" && h.Value != "0" {
			return false
		}
	}
	return r.Method == http.MethodGet || r.Method == http.MethodHead
}

func (v *View) encoding() string {
	return strings.ToLower(strings.TrimSpace(v.request.Headers.Get("content-encoding")))
}

func (v *View) isEncoded() bool { return v.encoding() != "" && v.encoding() != "identity" }

// gunzip takes one gzip member only: some apps read on into a second, and some stop.
func (v *View) gunzip(data []byte) ([]byte, error) {
	limit := v.MaxBody()
	size := min(statedSize(data), limit)
	// The meter hears of it first, so that a flood of bodies waits for its turns before it takes any memory.
	if err := v.spend(int(size)); err != nil {
		return nil, err
	}
	source := bytes.NewReader(data)
	reader, err := gzip.NewReader(source)
	if err != nil {
		return nil, malformed("gzip", err)
	}
	reader.Multistream(false)
	content := bytes.NewBuffer(make([]byte, 0, size+1+bytes.MinRead))
	read, err := content.ReadFrom(io.LimitReader(meteredReader{reader, v}, size+1))
	switch {
	case read > limit:
		return nil, v.tooLarge(limit)
	case err != nil:
		return nil, malformed("gzip", err)
	case read > size:
		return nil, malformed("gzip", errors.New("its first member is longer than its last bytes say"))
	case source.Len() > 0:
		return nil, malformed("gzip", errors.New("it goes on after its first member"))
	}
	return content.Bytes(), nil
}

// statedSize returns the size of the content that a gzip member gives in its last
// four bytes (RFC 1952, section 2.3.1), or the most that it can hold if that is less.
func statedSize(member []byte) int64 {
	const mostGrowth = 1032 // Deflate needs two bits for 258 bytes.
	if len(member) < 4 {
		return 0
	}
	return min(int64(binary.LittleEndian.Uint32(member[len(member)-4:])), mostGrowth*int64(len(member)))
}
