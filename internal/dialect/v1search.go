package dialect

import (
	"errors"
	"fmt"
	"maps"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// Search implements [Codec].
func (V1) Search(_ authzen.Call, query authzen.Query, token string) (Message, error) {
	if err := checkTarget(query.For); err != nil {
		return Message{}, err
	}
	body, err := canon.DecodeObject([]byte(query.Question))
	if err != nil {
		return Message{}, fmt.Errorf("reading a question: %w", err)
	}
	if query.For == authzen.Actions {
		delete(body, "action")
	} else if entity, ok := body[string(query.For)].(map[string]any); ok {
		delete(entity, "id")
	}
	if token != "" {
		page := map[string]any{}
		maps.Copy(page, optional[map[string]any](body, "page", &err))
		page["token"] = token
		body["page"] = page
	}
	if err != nil {
		return Message{}, err
	}
	return message(searchEndpoint(query.For), "search/"+string(query.For), body)
}

// Results implements [Codec].
func (V1) Results(body []byte, query authzen.Query) (Page, error) {
	request, err := query.Question.Request()
	if err != nil {
		return Page{}, err
	}
	reply, err := canon.DecodeObject(body)
	if err != nil {
		return Page{}, err
	}
	if _, ok := reply["results"]; !ok {
		return Page{}, errors.New(`"results" is missing`)
	}
	found := listOf[map[string]any](reply, "results", &err)
	next := optional[string](optional[map[string]any](reply, "page", &err), "next_token", &err)
	context := optional[map[string]any](reply, "context", &err)
	if len(optional[[]any](context, "obligations", &err)) > 0 {
		err = errors.New("obligations on a whole search cannot be met, only those on its results")
	}
	if err == nil && context["error"] != nil {
		return Page{Err: itemError(context["error"])}, nil
	}
	page := Page{Results: make([]Result, len(found)), Next: next}
	for i := 0; i < len(found) && err == nil; i++ {
		page.Results[i], err = readResult(found[i], query.For, request)
	}
	if err != nil {
		return Page{}, err
	}
	return page, nil
}

// readResult refuses an entity of another type than was asked for, since whoever
// reads only its id would take it for one of that type.
func readResult(found map[string]any, target authzen.Target, request authzen.Request) (result Result, err error) {
	if target == authzen.Actions {
		result.Key = required[string](found, "name", &err)
	} else {
		want := request.Resource.Type
		if target == authzen.Subjects {
			want = request.Subject.Type
		}
		result.Key = required[string](found, "id", &err)
		if kind := required[string](found, "type", &err); err == nil && kind != want {
			err = fmt.Errorf("its type is %.100q, not %.100q", kind, want)
		}
	}
	if err != nil {
		return Result{}, fmt.Errorf("a result is no such %s: %w", target, err)
	}
	result.JSON, err = text(found)
	return result, err
}
