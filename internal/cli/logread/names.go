package logread

import "strings"

// members holds, as JSON text, what a line says under any of the usual names.
type members struct {
	method, target, path, query, requestLine, status, authority, host string
	wrapped                                                           string
	// exchange and process tie the two lines of one request together.
	exchange, process string
	// cloudFront is set on the lines of CloudFront, which escapes escapes.
	cloudFront string

	version, code, time, app, rule, subject, err, enforced, params, evaluations string
	requestID, traceID, rulesVersion, cache, cacheAge, paramsAbsent, omitted    string
	challenge, namedApp, pdp, mcpMethod, tool, filtered                         string
}

// name is a member's name. Its value goes into field, or is an object with inner names.
type name struct {
	field *string
	inner map[string]*name
}

// names returns the names at the top of a line. A dotted one stands both for
// nested objects and for one name with dots in it, as the ECS allows either.
func (m *members) names() map[string]*name {
	top := map[string]*name{}
	for dotted, field := range map[string]*string{
		"v": &m.version, "code": &m.code, "time": &m.time, "app": &m.app, "rule": &m.rule, "subject": &m.subject,
		"error": &m.err, "enforced": &m.enforced, "params": &m.params, "evaluations": &m.evaluations,
		"request_id": &m.requestID, "trace_id": &m.traceID, "rules_version": &m.rulesVersion, "cache": &m.cache,
		"cache_age_ms": &m.cacheAge, "params_absent": &m.paramsAbsent, "evaluations_omitted": &m.omitted,
		"challenge": &m.challenge, "reqId": &m.exchange, "pid": &m.process, "x-edge-location": &m.cloudFront,
		"named_app": &m.namedApp, "pdp": &m.pdp, "mcp.method": &m.mcpMethod, "mcp.tool": &m.tool, "filtered.items": &m.filtered,
		"log": &m.wrapped, "message": &m.wrapped, "MESSAGE": &m.wrapped, "textPayload": &m.wrapped,
	} {
		addName(top, dotted, field)
	}
	for field, list := range map[*string]string{
		&m.method: `method :method request_method http_method httpMethod requestMethod RequestMethod verb
			ClientRequestMethod cs-method`,
		&m.target: `request_uri x-envoy-origin-path x-envoy-original-path :path requestUrl RequestPath originalUrl
			ClientRequestURI url.original url.full`,
		&m.path:        `path uri url request_path ClientRequestPath cs-uri-stem url.path`,
		&m.query:       `args query query_string request_query ClientRequestQuery cs-uri-query url.query`,
		&m.requestLine: `request request_line`,
		&m.status: `status response_code status_code statusCode response_status response DownstreamStatus
			EdgeResponseStatus sc-status response.status response.status_code response.statusCode res.statusCode res.status`,
		&m.authority: `authority :authority http_host vhost RequestHost ClientRequestHost x-host-header url.domain headers.host`,
		&m.host:      `host server_name`,
	} {
		for dotted := range strings.FieldsSeq(list) {
			for _, within := range []string{"", "request.", "httpRequest.", "req.", "http.", "http.request."} {
				addName(top, within+dotted, field)
			}
		}
	}
	addName(top, "req.hostname", &m.host)
	addName(top, "http.target", &m.target)
	return top
}

func addName(names map[string]*name, dotted string, field *string) {
	get := func(text string) *name {
		if names[text] == nil {
			names[text] = &name{inner: map[string]*name{}}
		}
		return names[text]
	}
	get(dotted).field = field
	for i, c := range dotted {
		if c == '.' {
			addName(get(dotted[:i]).inner, dotted[i+1:], field)
		}
	}
}
