package admin

import (
	"fmt"
	"net/http"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/suggest"
	"github.com/authzen-pep/authzen-pep/internal/server/purge"
)

// Purged is the reply to a purge.
type Purged struct {
	Purged   int    `json:"purged"`
	Replicas int    `json:"replicas"`
	Error    string `json:"error,omitempty"`
}

type purgeOrder struct {
	cache.Selector
	lasts time.Duration
}

func (o Options) purge(w http.ResponseWriter, r *http.Request) {
	order, ok := readBody(w, r, readPurge)
	if !ok {
		return
	}
	var result Purged
	var err error
	if result.Purged, result.Replicas, err = o.Purge(r.Context(), order.Selector, order.lasts); err != nil {
		o.Logger.Error("a purge did not reach the other replicas", "error", err)
		result.Error = err.Error()
		reply(w, http.StatusBadGateway, result)
		return
	}
	o.Logger.Info("purged the cache", "purged", result.Purged, "replicas", result.Replicas)
	reply(w, http.StatusOK, result)
}

// readPurge is strict, since a typo would otherwise purge everything, or the wrong entries.
func readPurge(body []byte) (order purgeOrder, err error) {
	object, err := canon.DecodeObject(body)
	if err != nil {
		return order, fmt.Errorf(`the body must be {} to purge all, or have "subject" or "resource": %w`, err)
	}
	for name, value := range object {
		switch name {
		case "subject":
			order.Subject, err = readRef(name, value)
		case "resource":
			order.Resource, err = readRef(name, value)
		case "for":
			if order.lasts, err = readDuration(value); order.lasts > purge.MaxDuration {
				err = fmt.Errorf("for can be at most %v", purge.MaxDuration)
			}
		default:
			err = fmt.Errorf("unknown member %q%s", name, suggest.Hint(name, []string{"subject", "resource", "for"}))
		}
		if err != nil {
			return purgeOrder{}, err
		}
	}
	return order, nil
}

func readRef(name string, value any) (*cache.Ref, error) {
	members, _ := value.(map[string]any)
	kind, _ := members["type"].(string)
	id := readID(members["id"])
	if len(members) != 2 || kind == "" || id == "" {
		return nil, fmt.Errorf(`%s must have exactly a type and an id, such as {"type": "user", "id": "alice"}`, name)
	}
	return &cache.Ref{Type: kind, ID: id}, nil
}
