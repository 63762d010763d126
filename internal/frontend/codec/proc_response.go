package codec

import (
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/authzen-pep/authzen-pep/pep"
)

// MetadataNamespace holds the verdict in the dynamic metadata of ext_proc. Envoy
// Gateway lets no server write to the filter's own namespace, and Istio's policies
// read only those that start with "envoy.filters.".
const MetadataNamespace = "envoy.filters.authzen_pep"

// Field numbers, from envoy/service/ext_proc/v3 and the filter's ProcessingMode.
const (
	replyRequestHeaders   = 1
	replyResponseHeaders  = 2
	replyRequestBody      = 3
	replyResponseBody     = 4
	replyRequestTrailers  = 5
	replyResponseTrailers = 6
	replyImmediate        = 7
	replyMetadata         = 8
	replyMode             = 9

	partCommon       = 1
	commonHeaders    = 2
	commonBody       = 3
	mutationSet      = 1
	mutationRemove   = 2
	mutationStreamed = 3

	immediateStatus  = 1
	immediateHeaders = 2
	immediateBody    = 3
	immediateDetails = 5

	modeResponseHeaders  = 2
	modeRequestBody      = 3
	modeResponseBody     = 4
	modeRequestTrailers  = 5
	modeResponseTrailers = 6
	modeSend             = 1

	optionAppend  = 2
	entryRawValue = 3
	wrappedValue  = 1
	valueStruct   = 5
)

// AppendBodyRequest writes the ProcessingResponse that has Envoy send the request's
// body while it goes on holding the headers. Envoy takes it from version 1.40 on,
// and only with allow_mode_override. Any other Envoy fails the request.
func AppendBodyRequest(b []byte) []byte { return appendMode(b, FullDuplex, false, NoBody) }

func appendMode(b []byte, body BodyMode, responseHeaders bool, responseBody BodyMode) []byte {
	b, mode := open(b, replyMode)
	if responseHeaders {
		b = appendNumber(b, modeResponseHeaders, modeSend)
	}
	if responseBody == FullDuplex {
		b = appendNumber(appendNumber(b, modeResponseBody, int(responseBody)), modeResponseTrailers, modeSend)
	}
	if body == FullDuplex {
		b = appendNumber(appendNumber(b, modeRequestBody, int(body)), modeRequestTrailers, modeSend)
	}
	return end(b, mode)
}

// AppendPass writes the reply to the headers of a request that passes, whose body
// stays in the given mode. It asks for the response's headers if the verdict changes
// them, and for all of the response if that is to come in the mode FullDuplex.
func AppendPass(b []byte, request *pep.Request, verdict *pep.Verdict, body, response BodyMode) []byte {
	b, part := open(b, replyRequestHeaders)
	b, common := open(b, partCommon)
	b, mutation := open(b, commonHeaders)
	for _, header := range verdict.Set {
		b = appendRawHeader(b, header, false)
	}
	if ForwardsConnection(request) {
		b = appendRawHeader(b, PlainUpgrade, false)
	}
	for _, name := range verdict.Remove {
		b = appendText(b, mutationRemove, name)
	}
	b = end(end(end(b, mutation), common), part)
	if len(verdict.Response) > 0 || response == FullDuplex {
		b = appendMode(b, body, true, response)
	}
	return appendNamespace(b, verdict)
}

// AppendRefusal writes the ProcessingResponse that refuses a request, or breaks it off.
func AppendRefusal(b []byte, verdict *pep.Verdict) []byte {
	b, immediate := open(b, replyImmediate)
	b, status := open(b, immediateStatus)
	b = end(appendNumber(b, statusCode, verdict.Reply.Status), status)
	b = appendMutation(b, immediateHeaders, verdict.Reply.Headers, nil)
	b = appendText(appendText(b, immediateBody, verdict.Reply.Body), immediateDetails, "ext_proc_denied")
	return appendNamespace(end(b, immediate), verdict)
}

// Piece returns the ProcessingResponse that passes on a piece of a body of this kind. It
// works out the lengths first, so that the piece is copied only once.
func Piece(kind Kind, piece []byte, last bool) []byte {
	var reply protowire.Number = replyRequestBody
	if kind == ResponseBody {
		reply = replyResponseBody
	}
	var tail []byte
	if last {
		tail = appendNumber(nil, bodyEnd, 1)
	}
	head := protowire.AppendVarint(protowire.AppendTag(nil, bodyBytes, protowire.BytesType), uint64(len(piece)))
	for _, id := range [...]protowire.Number{mutationStreamed, commonBody, partCommon, reply} {
		size := uint64(len(head) + len(piece) + len(tail))
		head = append(protowire.AppendVarint(protowire.AppendTag(nil, id, protowire.BytesType), size), head...)
	}
	return slices.Concat(head, piece, tail)
}

// AppendTrailers writes the ProcessingResponse that lets the trailers after a body of this kind pass.
func AppendTrailers(b []byte, kind Kind) []byte {
	if kind == ResponseBody {
		return end(open(b, replyResponseTrailers))
	}
	return end(open(b, replyRequestTrailers))
}

// AppendResponseHeaders writes the ProcessingResponse that changes the headers of the app's response.
func AppendResponseHeaders(b []byte, headers pep.Headers, remove []string) []byte {
	b, part := open(b, replyResponseHeaders)
	b, common := open(b, partCommon)
	return end(end(appendMutation(b, commonHeaders, headers, remove), common), part)
}

func appendMutation(b []byte, id protowire.Number, headers pep.Headers, remove []string) []byte {
	b, mutation := open(b, id)
	for _, name := range remove {
		b = appendText(b, mutationRemove, name)
	}
	for i, header := range headers {
		b = appendRawHeader(b, header, AddsLine(headers, i))
	}
	return end(b, mutation)
}

// appendRawHeader states the action in both the older field "append", which
// ext_proc reads, and the newer one, so that either reading gives the same.
func appendRawHeader(b []byte, header pep.Header, add bool) []byte {
	b, option := open(b, mutationSet)
	b, value := open(b, optionHeader)
	b = end(appendText(appendText(b, entryKey, header.Name), entryRawValue, header.Value), value)
	if !add {
		return end(appendNumber(b, optionAction, actionOverwrite), option)
	}
	b, wrapped := open(b, optionAppend)
	return end(end(appendNumber(b, wrappedValue, 1), wrapped), option)
}

func appendNamespace(b []byte, verdict *pep.Verdict) []byte {
	b, metadata := open(b, replyMetadata)
	b, entry := open(b, structFields)
	b, value := open(appendText(b, entryKey, MetadataNamespace), entryValue)
	return end(end(end(appendMetadata(b, valueStruct, verdict), value), entry), metadata)
}
