package decisionlog

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/internal/observe"
)

// These limits bound a line, so that no request is too large to be logged.
const (
	maxText        = 16 << 10
	maxParams      = 64 << 10
	maxEvaluations = 1 << 20
)

// Append writes the result as one line of JSON, with its newline. The redaction may be nil.
func Append(dst []byte, r *observe.Result, redact *Redaction) []byte {
	subject := r.Subject
	if subject != "" && redact.HidesSubject() {
		subject = Redacted
	}
	dst = append(dst, `{"v":1,"time":"`...)
	dst = time.UnixMicro(r.Time.UnixMicro()).UTC().AppendFormat(dst, time.RFC3339Nano)
	dst = appendText(append(dst, `","request_id":`...), r.RequestID)
	dst = appendText(append(dst, `,"trace_id":`...), r.TraceID)
	dst = appendText(append(dst, `,"method":`...), r.Method)
	dst = appendText(append(dst, `,"host":`...), r.Host)
	dst = appendText(append(dst, `,"path":`...), r.Path)
	if len(r.Params) > 0 {
		dst = appendParams(append(dst, `,"params":`...), r.Params)
	}
	dst = appendAbsentParams(dst, r)
	dst = appendText(append(dst, `,"app":`...), r.App)
	if r.NamedApp != "" {
		dst = appendText(append(dst, `,"named_app":`...), r.NamedApp)
	}
	if r.RulesVersion != "" {
		dst = appendText(append(dst, `,"rules_version":`...), r.RulesVersion)
	}
	if r.PDP != "" {
		dst = appendText(append(dst, `,"pdp":`...), r.PDP)
	}
	dst = appendText(append(dst, `,"rule":`...), r.Rule)
	if r.MCPMethod != "" {
		dst = appendMCP(dst, r)
	}
	dst = appendText(append(dst, `,"subject":`...), subject)
	dst = appendText(append(dst, `,"code":`...), string(r.Code))
	dst = strconv.AppendInt(append(dst, `,"status":`...), int64(r.Status), 10)
	dst = strconv.AppendBool(append(dst, `,"enforced":`...), r.Enforced)
	if r.Challenge != "" {
		dst = appendText(append(dst, `,"challenge":`...), r.Challenge)
	}
	dst = appendText(append(dst, `,"cache":`...), cmp.Or(r.Cache, "none"))
	dst = appendCacheAge(dst, r)
	dst = appendMillis(append(dst, `,"duration_ms":`...), r.Duration)
	echoes := findEchoes(r, redact)
	dst = appendText(append(dst, `,"error":`...), echoes.inText(r.Error))
	if r.Filtered != nil {
		dst = appendFiltered(dst, r.Filtered, redact)
	}
	return append(appendEvaluations(dst, r, redact, echoes), '}', '\n')
}

func appendMCP(dst []byte, r *observe.Result) []byte {
	dst = appendText(append(dst, `,"mcp":{"method":`...), r.MCPMethod)
	if r.Tool != "" {
		dst = appendText(append(dst, `,"tool":`...), r.Tool)
	}
	return append(dst, '}')
}

func appendFiltered(dst []byte, f *observe.Filtered, redact *Redaction) []byte {
	dst = strconv.AppendInt(append(dst, `,"filtered":{"items":`...), int64(f.Items), 10)
	dst = strconv.AppendInt(append(dst, `,"dropped":`...), int64(f.Dropped), 10)
	dropped := &observe.Result{Questions: f.Questions, Answers: f.Answers}
	return append(appendEvaluations(dst, dropped, redact, findEchoes(dropped, redact)), '}')
}

func appendMillis(dst []byte, d time.Duration) []byte {
	const digits = "0123456789"
	micros := max(d.Microseconds(), 0)
	dst = strconv.AppendInt(dst, micros/1000, 10)
	return append(dst, '.', digits[micros/100%10], digits[micros/10%10], digits[micros%10])
}

// appendCacheAge writes the age of the oldest answer that came from the cache, if any did.
func appendCacheAge(dst []byte, r *observe.Result) []byte {
	var oldest time.Time
	for i := range r.Answers {
		if asked := r.Answers[i].Asked; !asked.IsZero() && (oldest.IsZero() || asked.Before(oldest)) {
			oldest = asked
		}
	}
	if oldest.IsZero() {
		return dst
	}
	return appendMillis(append(dst, `,"cache_age_ms":`...), r.Time.Sub(oldest))
}

// appendAbsentParams lets a reader tell a parameter that was not sent from one that was not logged.
func appendAbsentParams(dst []byte, r *observe.Result) []byte {
	start := len(dst)
	dst = append(dst, `,"params_absent":[`...)
	empty := len(dst)
	for _, name := range r.LogParams {
		if r.Params[name] == nil {
			dst = appendText(appendComma(dst), name)
		}
	}
	if len(dst) == empty {
		return dst[:start]
	}
	return append(dst, ']')
}

// appendParams gives each name an equal share of the room, so that one
// parameter cannot crowd out another. A list that is cut ends in an ellipsis.
func appendParams(dst []byte, params map[string][]string) []byte {
	dst = append(dst, '{')
	for _, name := range slices.Sorted(maps.Keys(params)) {
		dst = append(appendText(appendComma(dst), name), ':', '[')
		end := len(dst) + maxParams/len(params)
		for _, value := range params[name] {
			if len(dst) > end {
				dst = appendText(appendComma(dst), safetext.Ellipsis)
				break
			}
			dst = appendText(appendComma(dst), value)
		}
		dst = append(dst, ']')
	}
	return append(dst, '}')
}

// appendEvaluations writes as many evaluations as there is room for, and the
// number of the rest.
func appendEvaluations(dst []byte, r *observe.Result, redact *Redaction, echoes echoes) []byte {
	dst = append(dst, `,"evaluations":[`...)
	end := len(dst) + maxEvaluations
	for i, question := range r.Questions {
		if len(dst) > end {
			return strconv.AppendInt(append(dst, `],"evaluations_omitted":`...), int64(len(r.Questions)-i), 10)
		}
		dst = append(appendComma(dst), `{"request":`...)
		dst = appendCanonical(dst, redact.apply(string(question)))
		if i < len(r.Answers) && r.Answers[i].Err == nil {
			dst = strconv.AppendBool(append(dst, `,"response":{"decision":`...), r.Answers[i].Decision)
			dst = append(appendContext(dst, r.Answers[i].Context, echoes), '}')
		}
		dst = append(dst, '}')
	}
	return append(dst, ']')
}

func appendContext(dst []byte, context string, echoes echoes) []byte {
	switch {
	case context == "":
		return dst
	case len(context) > maxEvaluations:
		return append(dst, `,"context_omitted":true`...)
	default:
		return appendJSON(append(dst, `,"context":`...), echoes.inJSON(context))
	}
}

// appendComma separates what follows from an earlier item, if there is one.
func appendComma(dst []byte) []byte {
	if last := dst[len(dst)-1]; last == '[' || last == '{' {
		return dst
	}
	return append(dst, ',')
}

// appendText writes any bytes as a JSON string that is safe to print. Bytes
// that are not UTF-8 become U+FFFD, and text past maxText becomes an ellipsis.
func appendText(dst []byte, text string) []byte {
	dst = append(dst, '"')
	if len(text) <= maxText && safetext.Bare(text) {
		return append(append(dst, text...), '"')
	}
	text = safetext.Cut(text, maxText)
	start := 0
	for i := range len(text) {
		if text[i] == '"' || text[i] == '\\' {
			dst = append(safetext.AppendJSON(dst, text[start:i], safetext.Unsafe), '\\')
			start = i
		}
	}
	return append(safetext.AppendJSON(dst, text[start:], safetext.Unsafe), '"')
}

// appendCanonical writes an object that this program encoded. One in printable
// ASCII, as nearly all are, is not parsed again.
func appendCanonical(dst []byte, object string) []byte {
	if len(object) >= 2 && object[0] == '{' && object[len(object)-1] == '}' && safetext.Plain(object) {
		return append(dst, object...)
	}
	return appendJSON(dst, object)
}

// appendJSON writes a JSON value on one line and safe to print. Anything else
// is written as a string.
func appendJSON(dst []byte, text string) []byte {
	value := jsontext.Value(text)
	if value.Compact(jsontext.AllowDuplicateNames(false), jsontext.AllowInvalidUTF8(false)) != nil {
		return appendText(dst, text)
	}
	if string(value) != text { // Most values are compact already, and need no copy.
		text = string(value)
	}
	return safetext.AppendJSON(dst, text, safetext.Unsafe)
}
