package decision

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

const supportedName = "supported_obligations"

// Declare sets supported_obligations in each question's context to the types
// that are both configured and advertised. If there are none it changes nothing.
func (e *Enforcer) Declare(questions []authzen.Question, advertised func() []string) error {
	if len(e.runner.Types()) == 0 || advertised == nil {
		return nil
	}
	member, err := supported(e.runner.Types(), advertised())
	for i := 0; member != "" && err == nil && i < len(questions); i++ {
		questions[i], err = declare(questions[i], member)
	}
	if err != nil {
		return fmt.Errorf("adding %s to a question: %w", supportedName, err)
	}
	return nil
}

// supported returns the member as JSON, or "" if it would list nothing.
func supported(configured, advertised []string) (_ string, err error) {
	member := append(make([]byte, 0, 128), `"`+supportedName+`":`...)
	separator := byte('[')
	for _, kind := range configured {
		if slices.Contains(advertised, kind) {
			if member, err = canon.AppendString(append(member, separator), kind); err != nil {
				return "", err
			}
			separator = ','
		}
	}
	if separator == '[' {
		return "", nil
	}
	return string(append(member, ']')), nil
}

// declare splices the member into canonical text, which ends with the context.
// This runs on cache hits, where decoding the question would cost too much.
func declare(question authzen.Question, member string) (authzen.Question, error) {
	text := string(question)
	if before, empty := strings.CutSuffix(text, `"context":{}}`); empty {
		return authzen.Question(before + `"context":{` + member + "}}"), nil
	}
	start, end, err := findSupported(text)
	if err != nil {
		return question, err
	}
	before, after := text[:start], strings.TrimPrefix(text[end:], ",")
	if !strings.HasSuffix(before, "{") {
		member = "," + member
	}
	if !strings.HasPrefix(after, "}") {
		member += ","
	}
	return authzen.Question(before + member + after), nil
}

// findSupported returns the range of the context's supported_obligations, or the empty
// range where it belongs in sorted order.
func findSupported(text string) (start, end int64, err error) {
	dec := jsontext.NewDecoder(strings.NewReader(text), jsontext.AllowDuplicateNames(true))
	if _, found, err := seek(dec, func(name string) bool { return name == "context" }); err != nil || found == "" {
		return 0, 0, errors.Join(errors.New("it has no context"), err)
	}
	start, found, err := seek(dec, func(name string) bool { return name >= supportedName })
	if err != nil || found != supportedName {
		return start, start, err
	}
	err = dec.SkipValue()
	return start, dec.InputOffset(), err
}

// seek enters an object and reads up to the first name that is wanted. It
// returns where the members before that end, and the name, or "" if there is none.
func seek(dec *jsontext.Decoder, wanted func(string) bool) (offset int64, name string, err error) {
	if token, err := dec.ReadToken(); err != nil || token.Kind() != jsontext.KindBeginObject {
		return 0, "", errors.Join(errors.New("expected an object"), err)
	}
	for {
		offset = dec.InputOffset()
		token, err := dec.ReadToken()
		if err != nil || token.Kind() == jsontext.KindEndObject {
			return offset, "", err
		}
		name = token.String()
		if wanted(name) {
			return offset, name, nil
		}
		if err := dec.SkipValue(); err != nil {
			return 0, "", err
		}
	}
}
