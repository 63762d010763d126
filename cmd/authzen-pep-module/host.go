//go:build module

package main

/*
#cgo noescape http_get_headers
#cgo nocallback http_get_headers
#cgo noescape http_filter_get_attribute_string
#cgo nocallback http_filter_get_attribute_string
#include "envoy.h"
*/
import "C"

import (
	"runtime"
	"runtime/cgo"
	"slices"
	"strings"
	"unsafe"

	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/frontend/module"
	"github.com/authzen-pep/authzen-pep/pep"
)

// host is a [module.Host] that calls Envoy.
type host struct{ state *C.state }

func newHost(state *C.state) module.Host { return host{state} }

// Envoy's numbers for the parts of each [module.Side].
var (
	headersOf  = [...]C.int{C.request_headers, C.response_headers}
	arrivedOf  = [...]C.int{C.arrived_request, C.arrived_response}
	bufferedOf = [...]C.int{C.buffered_request, C.buffered_response}
)

// bytesOf refers to Envoy's memory, which lasts only until Envoy is next called.
func bytesOf(s C.span) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(s.data)), s.size) }

// spanOf never gives a null pointer, by which Envoy would remove a header.
func spanOf(text string) C.span {
	size := len(text)
	if size == 0 {
		text = " "
	}
	return C.span{(*C.char)(unsafe.Pointer(unsafe.StringData(text))), C.size_t(size)}
}

// Headers copies all names and values into one string.
func (h host) Headers(side module.Side, into pep.Headers) pep.Headers {
	count := int(C.http_get_headers_size(h.state.envoy, headersOf[side]))
	lines := slices.Grow(make([]C.header, 0, 32), count)[:count]
	if count == 0 || !C.http_get_headers(h.state.envoy, headersOf[side], &lines[0]) {
		panic("Envoy gave no headers")
	}
	var size C.size_t
	for _, line := range lines {
		size += line.name.size + line.value.size
	}
	var all strings.Builder
	all.Grow(int(size))
	keep := func(s C.span) string {
		start := all.Len()
		all.Write(bytesOf(s))
		return all.String()[start:]
	}
	for _, line := range lines {
		into = append(into, pep.Header{Name: keep(line.name), Value: keep(line.value)})
	}
	return into
}

func (h host) Peer() module.Peer {
	peer := module.Peer{Address: h.attribute(C.source_address), Digest: h.attribute(C.peer_digest)}
	if peer.Digest != "" {
		peer.URI, peer.DNS, peer.Subject = h.attribute(C.peer_uri), h.attribute(C.peer_dns), h.attribute(C.peer_subject)
	}
	return peer
}

func (h host) attribute(id C.int) string {
	var value C.span
	if !C.http_filter_get_attribute_string(h.state.envoy, id, &value) { //nolint:gocritic // it sees the code that cgo generates
		return ""
	}
	return string(bytesOf(value))
}

func (h host) SetHeader(side module.Side, header pep.Header, add bool) {
	if add {
		must(C.http_add_header(h.state.envoy, headersOf[side], spanOf(header.Name), spanOf(header.Value)))
	} else {
		must(C.http_set_header(h.state.envoy, headersOf[side], spanOf(header.Name), spanOf(header.Value)))
	}
}

func (h host) RemoveHeader(side module.Side, name string) {
	must(C.http_set_header(h.state.envoy, headersOf[side], spanOf(name), C.span{}))
}

// must ends the request, by a panic that package module catches, if Envoy did not make a change.
func must(done C.bool) {
	if !done {
		panic("Envoy did not change the request or the response")
	}
}

func (h host) SetMetadata(key, value string) {
	C.http_set_dynamic_metadata_string(h.state.envoy, spanOf(codec.MetadataNamespace), spanOf(key), spanOf(value))
}

func (h host) Reply(reply *pep.Reply) {
	var pinner runtime.Pinner
	defer pinner.Unpin()
	lines := make([]C.header, len(reply.Headers))
	for i, header := range reply.Headers {
		lines[i] = C.header{spanOf(header.Name), spanOf(header.Value)}
		pinner.Pin(lines[i].name.data)
		pinner.Pin(lines[i].value.data)
	}
	C.http_send_response(h.state.envoy, C.uint32_t(reply.Status), unsafe.SliceData(lines), C.size_t(len(lines)), spanOf(reply.Body), spanOf("authzen_pep_denied"))
}

func (h host) TakeArrived(side module.Side, into []byte) []byte { return h.take(arrivedOf[side], into) }

func (h host) TakeBuffered(side module.Side, into []byte) []byte {
	return h.take(bufferedOf[side], into)
}

func (h host) take(kind C.int, into []byte) []byte {
	size := C.http_get_body_size(h.state.envoy, kind)
	if size == 0 {
		return into
	}
	chunks := make([]C.span, C.http_get_body_chunks_size(h.state.envoy, kind))
	must(C.http_get_body_chunks(h.state.envoy, kind, &chunks[0]))
	into = slices.Grow(into, int(size))
	for _, chunk := range chunks {
		into = append(into, bytesOf(chunk)...)
	}
	must(C.http_drain_body(h.state.envoy, kind, size))
	return into
}

func (h host) Buffered(side module.Side) int {
	return int(C.http_get_body_size(h.state.envoy, bufferedOf[side]))
}

func (h host) Buffer(side module.Side, data []byte) {
	if len(data) > 0 {
		must(C.http_append_body(h.state.envoy, bufferedOf[side], spanOf(unsafe.String(&data[0], len(data)))))
	}
}

func (h host) SetBufferLimit(bytes uint64) (before uint64) {
	before = uint64(C.http_get_buffer_limit(h.state.envoy))
	C.http_set_buffer_limit(h.state.envoy, C.uint64_t(bytes))
	return before
}

func (h host) Continue(side module.Side) {
	if side == module.Request {
		C.http_filter_continue_decoding(h.state.envoy)
	} else {
		C.http_filter_continue_encoding(h.state.envoy)
	}
}

func (h host) Follow(stream *module.Stream) {
	if h.state.stream != 0 {
		cgo.Handle(h.state.stream).Delete()
		h.state.stream = 0
	}
	if stream != nil {
		h.state.stream = C.uintptr_t(cgo.NewHandle(stream))
	}
}

func (h host) NewScheduler() module.Scheduler {
	return scheduler{C.http_filter_scheduler_new(h.state.envoy)}
}

type scheduler struct{ envoy unsafe.Pointer }

func (s scheduler) Wake()  { C.http_filter_scheduler_commit(s.envoy, 0) }
func (s scheduler) Close() { C.http_filter_scheduler_delete(s.envoy) }
