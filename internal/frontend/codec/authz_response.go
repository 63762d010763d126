package codec

import (
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Field numbers, from envoy/service/auth/v3, envoy/config/core/v3 and google/protobuf.
const (
	responseStatus   = 1
	responseDenied   = 2
	responseOK       = 3
	responseMetadata = 4
	statusCode       = 1

	deniedStatus  = 1
	deniedHeaders = 2
	deniedBody    = 3

	okHeaders         = 2
	okRemove          = 5
	okResponseHeaders = 6

	optionHeader = 1
	optionAction = 3
	entryKey     = 1
	entryValue   = 2
	structFields = 1
	valueString  = 3
)

// Values of HeaderAppendAction.
const (
	actionAppend    = 0
	actionOverwrite = 2
)

// AppendResponse writes the CheckResponse for the verdict of a [proxy.Decider].
func AppendResponse(b []byte, request *pep.Request, verdict *pep.Verdict) []byte {
	if verdict.Pass {
		b, status := open(b, responseStatus) // its code is OK by being absent
		b = appendPass(end(b, status), request, verdict)
		return appendMetadata(b, responseMetadata, verdict)
	}
	b, status := open(b, responseStatus)
	b = end(appendNumber(b, statusCode, int(refusal.GRPCStatus(verdict.Code))), status)
	b = appendDenial(b, verdict.Reply)
	return appendMetadata(b, responseMetadata, verdict)
}

func appendPass(b []byte, request *pep.Request, verdict *pep.Verdict) []byte {
	b, ok := open(b, responseOK)
	for _, header := range verdict.Set {
		b = appendHeader(b, okHeaders, header, actionOverwrite)
	}
	if ForwardsConnection(request) {
		b = appendHeader(b, okHeaders, PlainUpgrade, actionOverwrite)
	}
	for _, name := range verdict.Remove {
		b = appendText(b, okRemove, name)
	}
	for i, header := range verdict.Response {
		action := actionOverwrite
		if AddsLine(verdict.Response, i) {
			action = actionAppend
		}
		b = appendHeader(b, okResponseHeaders, header, action)
	}
	return end(b, ok)
}

// PlainUpgrade replaces a Connection header that Envoy would forward.
var PlainUpgrade = pep.Header{Name: "connection", Value: "upgrade"}

// ForwardsConnection reports whether Envoy forwards the client's Connection header,
// as it does on an upgrade. A later proxy would drop any header of ours that it names.
func ForwardsConnection(request *pep.Request) bool {
	return request.Headers.Get("upgrade") != "" && request.Headers.Get("connection") != ""
}

// AddsLine reports whether one of a response's headers goes beside the lines that
// its name has already, and not in their place.
func AddsLine(headers pep.Headers, i int) bool {
	name := headers[i].Name
	return proxy.Adds(name) || slices.ContainsFunc(headers[:i], func(h pep.Header) bool { return h.Name == name })
}

func appendDenial(b []byte, response *pep.Reply) []byte {
	b, denied := open(b, responseDenied)
	b, status := open(b, deniedStatus)
	b = end(appendNumber(b, statusCode, response.Status), status)
	for _, header := range response.Headers {
		b = appendHeader(b, deniedHeaders, header, actionAppend)
	}
	return end(appendText(b, deniedBody, response.Body), denied)
}

// appendHeader leaves the older field "append" unset: Envoy then overwrites a
// request's header whether or not it heeds the action.
func appendHeader(b []byte, id protowire.Number, header pep.Header, action int) []byte {
	b, option := open(b, id)
	b, value := open(b, optionHeader)
	b = end(appendText(appendText(b, entryKey, header.Name), entryValue, header.Value), value)
	if action != actionAppend {
		b = appendNumber(b, optionAction, action)
	}
	return end(b, option)
}

// Labels lists what the proxy's access log may want of a verdict, as names and values.
func Labels(verdict *pep.Verdict) [5][2]string {
	return [...][2]string{{"code", string(verdict.Code)}, {"rule", verdict.Rule}, {"subject", verdict.Subject}, {"cache", verdict.Cache}, {"app", verdict.App}}
}

// appendMetadata writes a Struct with the verdict's [Labels].
func appendMetadata(b []byte, id protowire.Number, verdict *pep.Verdict) []byte {
	b, metadata := open(b, id)
	for _, member := range Labels(verdict) {
		if member[1] == "" {
			continue
		}
		var entry, value int
		b, entry = open(b, structFields)
		b, value = open(appendText(b, entryKey, member[0]), entryValue)
		b = end(end(appendText(b, valueString, refusal.Text(member[1])), value), entry)
	}
	return end(b, metadata)
}
