package logread

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/pep"
)

// maxWrappers bounds how deeply log shippers may have wrapped a line.
const maxWrappers = 2

// parser reads one line after another, reusing its buffers.
type parser struct {
	decoder jsontext.Decoder
	buffer  bytes.Buffer
	line    string
	members members
	fields  map[string]*string // points into members
}

// members holds, as JSON text, what a line says under any of the usual names.
type members struct {
	method, target, path, query, requestLine, status, authority, host string
	wrapped                                                           string

	version, code, time, app, rule, subject, err, enforced, params, evaluations string
}

// parse reads a line of any format into e, whatever prefix it has.
func (p *parser) parse(line string, e *Entry) bool {
	for range 1 + maxWrappers {
		*e = Entry{}
		// In JSON a brace comes before the first quote. Looking no further
		// keeps a path or a user agent from passing for the line's object.
		prefix, _, _ := strings.Cut(line, `"`)
		prefix = strings.TrimRight(prefix, " \t")
		if !strings.HasSuffix(prefix, "{") {
			return parseText(line, e)
		}
		object := line[len(prefix)-1:]
		// Without escape=json, nginx writes \xHH, which JSON does not have.
		if !p.readLine(object) && !p.readLine(strings.ReplaceAll(object, `\x`, "%")) {
			return false
		}
		if p.members.decision(e) || p.members.access(e) {
			return true
		}
		line = text(p.members.wrapped)
	}
	return false
}

func (p *parser) readLine(line string) bool {
	p.line, p.members = line, members{}
	p.buffer.Reset()
	p.buffer.WriteString(line)
	// Checking names and UTF-8 would take much of the time, and nginx logs any bytes.
	p.decoder.Reset(&p.buffer, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	return p.readObject()
}

func (p *parser) readObject() bool {
	if _, err := p.decoder.ReadToken(); err != nil {
		return false
	}
	for p.decoder.PeekKind() == jsontext.KindString {
		name := p.readValue()
		if name == "" {
			return false
		}
		name = name[1 : len(name)-1]
		if (name == "request" || name == "httpRequest") && p.decoder.StackDepth() == 1 && p.decoder.PeekKind() == jsontext.KindBeginObject {
			if !p.readObject() {
				return false
			}
			continue
		}
		value := p.readValue()
		if value == "" {
			return false
		}
		if member := p.fields[name]; member != nil && *member == "" {
			*member = value
		}
	}
	_, err := p.decoder.ReadToken()
	return err == nil
}

// readValue returns the next value as a part of the line, or "" if it is malformed.
func (p *parser) readValue() string {
	value, err := p.decoder.ReadValue()
	if err != nil {
		return ""
	}
	end := int(p.decoder.InputOffset())
	return p.line[end-len(value) : end]
}

// byName returns the field that holds each name's value.
func (m *members) byName() map[string]*string {
	fields := map[string]*string{
		"v": &m.version, "code": &m.code, "time": &m.time, "app": &m.app, "rule": &m.rule, "subject": &m.subject,
		"error": &m.err, "enforced": &m.enforced, "params": &m.params, "evaluations": &m.evaluations,
	}
	for field, names := range map[*string][]string{
		&m.method:      {"method", ":method", "request_method", "http_method", "requestMethod", "RequestMethod", "verb"},
		&m.target:      {"request_uri", "x-envoy-origin-path", "x-envoy-original-path", ":path", "requestUrl", "RequestPath"},
		&m.path:        {"path", "uri", "url", "request_path"},
		&m.query:       {"args", "query", "query_string", "request_query"},
		&m.requestLine: {"request", "request_line"},
		&m.status:      {"status", "response_code", "status_code", "response_status", "response", "DownstreamStatus"},
		&m.authority:   {"authority", ":authority", "http_host", "vhost", "RequestHost"},
		&m.host:        {"host", "server_name"},
		&m.wrapped:     {"log", "message"},
	} {
		for _, name := range names {
			fields[name] = field
		}
	}
	return fields
}

// decision fills in e from a line of a decision log. It takes any method and
// path, since refusals of bad ones are logged too.
func (m *members) decision(e *Entry) bool {
	code := text(m.code)
	if m.version != "1" || code == "" {
		return false
	}
	e.Method, e.Host, e.Path = text(m.method), text(m.host), text(m.path)
	e.setStatus(m.status)
	e.Decision = Decision{
		Code: pep.Code(code), Time: text(m.time), App: text(m.app), Rule: text(m.rule), Subject: text(m.subject),
		Error: text(m.err), Enforced: m.enforced == "true", Params: m.params, Evaluations: m.evaluations,
	}
	return true
}

// access fills in e from a line of an access log. It prefers the target as it
// was sent, since nginx's $uri is decoded and rewritten.
func (m *members) access(e *Entry) bool {
	if !e.setStatus(cmp.Or(text(m.status), m.status)) {
		return false
	}
	request := text(m.requestLine)
	if !e.setRequestLine(request) {
		e.Method = text(m.method)
		if !isMethod(e.Method) || !e.setTarget(cmp.Or(text(m.target), text(m.path), request)) {
			return false
		}
	}
	e.Query = cmp.Or(e.Query, strings.TrimPrefix(absentAsEmpty(text(m.query)), "?"))
	e.Host = cmp.Or(absentAsEmpty(text(m.authority)), e.Host, absentAsEmpty(text(m.host)))
	return true
}

// text returns what a JSON string holds, and "" for any other value.
func text(value string) string {
	if !strings.HasPrefix(value, `"`) {
		return ""
	}
	if !strings.Contains(value, `\`) {
		return value[1 : len(value)-1]
	}
	// The only error left is invalid UTF-8, which is replaced.
	unquoted, _ := jsontext.AppendUnquote(nil, value)
	return string(unquoted)
}
