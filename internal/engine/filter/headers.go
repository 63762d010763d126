package filter

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/authzen-pep/authzen-pep/pep"
)

// The changes to a response that is filtered. None may be modified.
var (
	// ResponseRemoves are the headers that describe the unfiltered response, or let a shared cache keep the filtered one.
	ResponseRemoves = []string{
		"content-length", "content-encoding", "accept-ranges", "etag", "last-modified", "content-md5", "digest", "content-digest", "repr-digest",
		"expires", "surrogate-control", "cdn-cache-control", "x-accel-expires",
	}
	// Private keeps one caller's response from any other, and from the same one after a revocation.
	Private = pep.Header{Name: "cache-control", Value: "private, no-store"}
)

// RequestRemoves returns the headers by which an app would send a part of its
// response, none of it, or one that cannot be read.
func RequestRemoves(method string) []string {
	names := []string{"accept-encoding", "range", "if-range", "if-modified-since"}
	if method == http.MethodGet || method == http.MethodHead { // On a write, this one forbids overwriting.
		names = append(names, "if-none-match")
	}
	return names
}

// IsEvents reports whether a response with these headers is a stream of events.
func IsEvents(headers pep.Headers) bool {
	mediaType, _, _ := strings.Cut(headers.Get("content-type"), ";")
	return strings.EqualFold(strings.TrimSpace(mediaType), "text/event-stream")
}

// Encoding returns a response's content encoding in lower case, or "" if it has none.
func Encoding(headers pep.Headers) string {
	return strings.TrimPrefix(strings.ToLower(strings.TrimSpace(headers.Get("content-encoding"))), "identity")
}

// ErrTooLarge is the error of a response, or an event, that is past its limit.
var ErrTooLarge = errors.New("it is too large; a max_body above 8 MiB raises the limit")

// Decoded undoes a content encoding, which an app may use without being asked. It calls
// grow for the bytes that it unpacks, and stops with that function's error.
func Decoded(encoding string, body []byte, limit int, grow func(bytes int) error) ([]byte, error) {
	if encoding == "" {
		return body, nil
	}
	if encoding != "gzip" {
		return nil, fmt.Errorf("it has the Content-Encoding %.32q", encoding)
	}
	reader, err := gzip.NewReader(bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	const step = 64 << 10
	var unpacked bytes.Buffer
	for unpacked.Len() <= limit {
		if err := grow(step); err != nil {
			return nil, err
		}
		if n, err := io.Copy(&unpacked, io.LimitReader(reader, step)); err != nil || n < step && unpacked.Len() <= limit {
			return unpacked.Bytes(), err
		}
	}
	return nil, ErrTooLarge
}
