package logread

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// maxWrappers bounds how deeply log shippers may have wrapped a line.
	maxWrappers = 2
	// maxUnanswered requests of up to maxUnansweredLine bytes wait for the line with their status.
	maxUnanswered, maxUnansweredLine = 2000, 8 << 10
)

// lineKind is what a line turned out to be.
type lineKind uint8

const (
	unreadable lineKind = iota
	request
	// preamble is a line that only helps to read later ones.
	preamble
)

func requestIf(read bool) lineKind {
	if read {
		return request
	}
	return unreadable
}

// parser reads one line after another, reusing its buffers.
type parser struct {
	decoder jsontext.Decoder
	buffer  bytes.Buffer
	line    string
	members members
	names   map[string]*name // points into members

	w3c        w3c
	unanswered map[[2]string]Entry
}

// parse reads a line of any format into e, whatever prefix it has.
func (p *parser) parse(line string, e *Entry) lineKind {
	for range 1 + maxWrappers {
		*e = Entry{}
		// In JSON a brace comes before the first quote. Looking no further
		// keeps a path or a user agent from passing for the line's object.
		prefix, _, _ := strings.Cut(line, `"`)
		prefix = strings.TrimRight(prefix, " \t")
		if !strings.HasSuffix(prefix, "{") {
			if strings.HasPrefix(line, "#") && p.w3c.directive(line) {
				return preamble
			}
			return requestIf(parseText(line, e) || p.w3c.parse(line, e))
		}
		object := line[len(prefix)-1:]
		// Without escape=json, nginx writes \xHH, which JSON does not have.
		if !p.readLine(object) && !p.readLine(strings.ReplaceAll(object, `\x`, "%")) {
			return unreadable
		}
		if p.members.decision(e) || p.members.status != "" && p.members.access(e) {
			return request
		}
		if p.members.exchange != "" {
			return p.pair(e)
		}
		line = message(p.members.wrapped)
	}
	return unreadable
}

// pair joins the two lines that Fastify logs: one for a request, and one for its status.
func (p *parser) pair(e *Entry) lineKind {
	m := &p.members
	key := [2]string{m.process, m.exchange}
	if sent, found := p.unanswered[key]; found && m.status != "" {
		delete(p.unanswered, key)
		*e = sent
		return requestIf(e.setStatus(m.status))
	}
	if m.status != "" || len(p.line) > maxUnansweredLine || !m.access(e) {
		return unreadable
	}
	if p.unanswered == nil || len(p.unanswered) == maxUnanswered {
		p.unanswered = map[[2]string]Entry{}
	}
	p.unanswered[key] = *e
	return preamble
}

// message returns a wrapped line. journald writes one that is not plain text as a list of bytes.
func message(value string) string {
	var list []uint16
	if !strings.HasPrefix(value, "[") || json.Unmarshal([]byte(value), &list) != nil {
		return strings.TrimSpace(text(value))
	}
	line := make([]byte, len(list))
	for i, b := range list {
		line[i] = byte(b & 0xff)
	}
	return string(line)
}

func (p *parser) readLine(line string) bool {
	p.line, p.members = line, members{}
	p.buffer.Reset()
	p.buffer.WriteString(line)
	// Checking names and UTF-8 would take much of the time, and nginx logs any bytes.
	p.decoder.Reset(&p.buffer, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	return p.readObject(p.names)
}

func (p *parser) readObject(names map[string]*name) bool {
	if _, err := p.decoder.ReadToken(); err != nil {
		return false
	}
	for p.decoder.PeekKind() == jsontext.KindString {
		quoted := p.readValue()
		if quoted == "" {
			return false
		}
		name := names[quoted[1:len(quoted)-1]]
		if name != nil && len(name.inner) > 0 && p.decoder.PeekKind() == jsontext.KindBeginObject {
			if !p.readObject(name.inner) {
				return false
			}
			continue
		}
		value := p.readValue()
		if value == "" {
			return false
		}
		if name != nil && name.field != nil && *name.field == "" {
			*name.field = value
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
		RequestID: text(m.requestID), TraceID: text(m.traceID), RulesVersion: text(m.rulesVersion), Cache: text(m.cache),
		Challenge: text(m.challenge), CacheAge: m.cacheAge, ParamsAbsent: m.paramsAbsent, EvaluationsOmitted: m.omitted,
		NamedApp: text(m.namedApp), PDP: text(m.pdp), MCPMethod: text(m.mcpMethod), Tool: text(m.tool), Filtered: m.filtered != "",
	}
	return true
}

// access fills in e from a line of an access log. It prefers the target as it
// was sent, since nginx's $uri is decoded and rewritten.
func (m *members) access(e *Entry) bool {
	if m.status != "" && !e.setStatus(cmp.Or(text(m.status), m.status)) {
		return false
	}
	line := text(m.requestLine)
	if !e.setRequestLine(line) {
		e.Method = text(m.method)
		if !isMethod(e.Method) || !e.setTarget(text(m.target)) && !e.setTarget(cmp.Or(text(m.path), line)) {
			return false
		}
	}
	e.Query = cmp.Or(e.Query, strings.TrimPrefix(absentAsEmpty(text(m.query)), "?"))
	e.Host = cmp.Or(absentAsEmpty(text(m.authority)), e.Host, absentAsEmpty(text(m.host)))
	if m.cloudFront != "" {
		e.undoCloudFrontEscapes()
	}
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
