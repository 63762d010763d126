package ask

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

// WriteAnswers prints each answer as it comes: a line for people, or the reply
// in 1.0 form. It reports whether the batch as a whole is permitted. If it is
// not, the error is that of the first question that got no decision.
func WriteAnswers(w io.Writer, batch pdpclient.Batch, answers iter.Seq2[authzen.Request, authzen.Answer], asJSON bool) (permitted bool, err error) {
	out, style, questions := bufio.NewWriter(w), terminal.StyleFor(w), max(len(batch.Evaluations), 1)
	list := jsonList{out: out, name: "evaluations"}
	var asked, permits int
	for request, answer := range answers {
		switch {
		case !asJSON:
			fmt.Fprintln(out, describe(request, answer, style))
		case len(batch.Evaluations) == 0:
			fmt.Fprintln(out, printable(decisionJSON(answer)))
		default:
			list.add(decisionJSON(answer))
		}
		asked++
		if answer.Decision {
			permits++
		}
		if err == nil && answer.Err != nil {
			err = answer.Err
			if questions > 1 {
				err = fmt.Errorf("evaluation %d: %w", asked, err)
			}
		}
	}
	if asJSON && len(batch.Evaluations) > 0 {
		list.end()
	}
	permitted = permits == questions || permits > 0 && batch.Semantic == pdpclient.PermitOnFirstPermit
	if permitted {
		err = nil
	}
	return permitted, errors.Join(err, out.Flush())
}

func describe(request authzen.Request, answer authzen.Answer, style terminal.Style) string {
	word := style.Red("deny  ")
	if answer.Decision {
		word = style.Green("permit")
	} else if answer.Err != nil {
		word = style.Yellow("error ")
	}
	fields := []string{word, terminal.Safe(EntityName(request.Subject)), terminal.Safe(request.Action.Name), terminal.Safe(EntityName(request.Resource))}
	if answer.Context != "" {
		fields = append(fields, style.Dim(printable(answer.Context)))
	}
	return strings.Join(fields, "  ")
}

// EntityName writes an entity as type:id. An id that is not a string is written as JSON.
func EntityName(e authzen.Entity) string {
	id, isString := e.ID.(string)
	if !isString {
		text, _ := canon.Append(nil, e.ID) // It was read from JSON.
		id = string(text)
	}
	return e.Type + ":" + id
}

// decisionJSON writes an error as the standard does for an item of a batch.
func decisionJSON(answer authzen.Answer) string {
	context := answer.Context
	if answer.Err != nil {
		status := http.StatusServiceUnavailable
		if errors.Is(answer.Err, authzen.ErrRejected) {
			status = http.StatusBadRequest
		}
		message, _ := canon.AppendString(nil, answer.Err.Error()) // bad bytes are replaced
		context = cmp.Or(context, fmt.Sprintf(`{"error":{"status":%d,"message":%s}}`, status, message))
	}
	if context == "" {
		return fmt.Sprintf(`{"decision":%t}`, answer.Decision)
	}
	return fmt.Sprintf(`{"decision":%t,"context":%s}`, answer.Decision, context)
}

// jsonList writes {"name": [...]} with an item on each line. Until its end the
// text is not valid JSON, so no reader can take a part of it for the whole.
type jsonList struct {
	out   *bufio.Writer // keeps the first error for Flush
	name  string
	items int
}

func (l *jsonList) add(item string) {
	l.items++
	if l.items == 1 {
		fmt.Fprintf(l.out, "{%q: [\n  %s", l.name, printable(item))
	} else {
		fmt.Fprint(l.out, ",\n  ", printable(item))
	}
}

func (l *jsonList) end() {
	if l.items == 0 {
		fmt.Fprintf(l.out, "{%q: []}\n", l.name)
	} else {
		fmt.Fprint(l.out, "\n]}\n")
	}
}

// printable escapes, in compact JSON, the characters that a terminal would act on.
func printable(text string) string {
	return string(safetext.AppendJSON(nil, text, safetext.Unprintable))
}
