package admin

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/suggest"
)

const maxPurgeBody = 64 << 10

type purgeResult struct {
	Purged   int    `json:"purged"`
	Replicas int    `json:"replicas"`
	Error    string `json:"error,omitempty"`
}

func (o Options) purge(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPurgeBody))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		fail(w, http.StatusRequestEntityTooLarge, "the body is larger than 64 KiB")
		return
	}
	var selector cache.Selector
	if err == nil {
		selector, err = readSelector(body)
	}
	if err != nil {
		fail(w, http.StatusBadRequest, err.Error())
		return
	}
	var result purgeResult
	if result.Purged, result.Replicas, err = o.Purge(r.Context(), selector); err != nil {
		o.Logger.Error("a purge did not reach the other replicas", "error", err)
		result.Error = err.Error()
		reply(w, http.StatusBadGateway, result)
		return
	}
	o.Logger.Info("purged the cache", "purged", result.Purged, "replicas", result.Replicas)
	reply(w, http.StatusOK, result)
}

// readSelector is strict, since a typo would otherwise purge everything, or the wrong entries.
func readSelector(body []byte) (selector cache.Selector, err error) {
	object, err := canon.DecodeObject(bytes.TrimPrefix(body, []byte("\uFEFF")))
	if err != nil {
		return selector, fmt.Errorf(`the body must be {} to purge all, or have "subject" or "resource": %w`, err)
	}
	for name, value := range object {
		switch name {
		case "subject":
			selector.Subject, err = readRef(name, value)
		case "resource":
			selector.Resource, err = readRef(name, value)
		default:
			err = fmt.Errorf("unknown member %q%s", name, suggest.Hint(name, []string{"subject", "resource"}))
		}
		if err != nil {
			return cache.Selector{}, err
		}
	}
	return selector, nil
}

func readRef(name string, value any) (*cache.Ref, error) {
	members, _ := value.(map[string]any)
	kind, _ := members["type"].(string)
	id, _ := members["id"].(string)
	if number, ok := members["id"].(canon.Number); ok {
		id = string(number)
	}
	if len(members) != 2 || kind == "" || id == "" {
		return nil, fmt.Errorf(`%s must have exactly a type and an id, such as {"type": "user", "id": "alice"}`, name)
	}
	return &cache.Ref{Type: kind, ID: id}, nil
}
