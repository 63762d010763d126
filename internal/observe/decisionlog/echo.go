package decisionlog

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/observe"
)

// shortestEcho is the length below which a string is not looked for, since it
// would match all over a message.
const shortestEcho = 3

// echoes hides a result's redacted strings where a PDP repeats them: in an
// error, or in a decision's context. The zero value hides nothing.
type echoes struct{ replacer *strings.Replacer }

func findEchoes(r *observe.Result, redact *Redaction) echoes {
	if redact == nil || r.Error == "" && !slices.ContainsFunc(r.Answers, func(a authzen.Answer) bool { return a.Context != "" }) {
		return echoes{}
	}
	secrets := map[string]bool{}
	if redact.subject {
		secrets[r.Subject] = true
	}
	for _, question := range r.Questions {
		// A question that cannot be read was never sent, so nothing repeats it.
		_ = redact.find(string(question), func(value jsontext.Value, _ int) {
			eachString(value, func(secret string, _, _ int) { secrets[secret] = true })
		})
	}
	// An error may quote a PDP's reply, which is JSON, or a string in Go's way.
	for _, secret := range slices.Collect(maps.Keys(secrets)) {
		asJSON, _ := jsontext.AppendQuote(nil, secret) // It replaces bytes that are not UTF-8.
		for _, quoted := range [...]string{string(asJSON), strconv.Quote(secret)} {
			secrets[quoted[1:len(quoted)-1]] = true
		}
	}
	var pairs []string
	longestFirst := func(a, b string) int { return cmp.Compare(len(b), len(a)) }
	for _, secret := range slices.SortedFunc(maps.Keys(secrets), longestFirst) {
		if len(secret) >= shortestEcho {
			pairs = append(pairs, secret, Redacted)
		}
	}
	if pairs == nil {
		return echoes{}
	}
	return echoes{strings.NewReplacer(pairs...)}
}

func (e echoes) inText(text string) string {
	if e.replacer == nil {
		return text
	}
	return e.replacer.Replace(text)
}

// inJSON leaves the names of members alone, since two could become the same.
func (e echoes) inJSON(text string) string {
	if e.replacer == nil {
		return text
	}
	var out []byte
	copied := 0
	eachString([]byte(text), func(value string, start, end int) {
		if hidden := e.replacer.Replace(value); hidden != value {
			out, copied = appendText(append(out, text[copied:start]...), hidden), end
		}
	})
	return string(append(out, text[copied:]...))
}

// eachString yields the string values in JSON text, with their offsets.
func eachString(text []byte, yield func(value string, start, end int)) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(text))
	for {
		before := int(dec.InputOffset())
		token, err := dec.ReadToken()
		if err != nil {
			return
		}
		within, read := dec.StackIndex(dec.StackDepth())
		if isName := within == jsontext.KindBeginObject && read%2 == 1; token.Kind() == jsontext.KindString && !isName {
			yield(token.String(), before+bytes.IndexByte(text[before:], '"'), int(dec.InputOffset()))
		}
	}
}
