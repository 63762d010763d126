package cedarpdp

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// question is an evaluation in Cedar's terms. A part is nil if it was not given.
type question struct {
	subject, action, resource *part
	context                   cedar.RecordMap
}

// part is a subject, an action or a resource.
type part struct {
	uid        cedar.EntityUID
	properties cedar.RecordMap
}

// readQuestion reads the members that are there. The id of the entity that is
// searched for is ignored, as is the action in an action search.
func readQuestion(object map[string]any, searched authzen.Target) (question, error) {
	var q question
	var r reader
	q.subject = r.entity(object, "subject", searched == authzen.Subjects)
	q.resource = r.entity(object, "resource", searched == authzen.Resources)
	if searched == authzen.Actions {
		q.action = &part{uid: cedar.NewEntityUID(actionType, "")}
	} else if action := r.object(object, "", "action"); action != nil {
		q.action = &part{
			uid:        cedar.NewEntityUID(actionType, cedar.String(r.text(action, "action.", "name"))),
			properties: record(r.object(action, "action.", "properties")),
		}
	}
	if context := r.object(object, "", "context"); context != nil {
		q.context = record(context)
	}
	return q, r.err
}

// withDefaults returns the question with its missing members taken from defaults.
func (q question) withDefaults(defaults question) question {
	if q.context == nil {
		q.context = defaults.context
	}
	q.subject = cmp.Or(q.subject, defaults.subject)
	q.action = cmp.Or(q.action, defaults.action)
	q.resource = cmp.Or(q.resource, defaults.resource)
	return q
}

// complete names the first required member that is missing.
func (q question) complete() error {
	if missing := slices.Index([]*part{q.subject, q.action, q.resource}, nil); missing >= 0 {
		return fmt.Errorf("%s is required", []string{"subject", "action", "resource"}[missing])
	}
	return nil
}

// reader reads members of a request, and keeps the first error. A null counts as absent.
type reader struct{ err error }

func (r *reader) fail(name, problem string) {
	if r.err == nil {
		r.err = fmt.Errorf("%s %s", name, problem)
	}
}

func (r *reader) object(parent map[string]any, prefix, name string) map[string]any {
	object, ok := parent[name].(map[string]any)
	if !ok && parent[name] != nil {
		r.fail(prefix+name, "must be an object")
	}
	return object
}

func (r *reader) text(parent map[string]any, prefix, name string) string {
	text, _ := parent[name].(string)
	if text == "" {
		r.fail(prefix+name, "must be a string that is not empty")
	}
	return text
}

func (r *reader) entity(parent map[string]any, name string, searched bool) *part {
	entity := r.object(parent, "", name)
	if entity == nil {
		return nil
	}
	prefix, id := name+".", ""
	kind := r.text(entity, prefix, "type")
	if !searched {
		id = r.text(entity, prefix, "id")
	}
	return &part{
		uid:        cedar.NewEntityUID(cedar.EntityType(kind), cedar.String(id)),
		properties: record(r.object(entity, prefix, "properties")),
	}
}

// record converts a JSON object. Cedar has no null, so nulls are left out.
//
// cedar-go's own decoder will not do for data that a caller chooses: it refuses
// nulls and fractions, and takes members named __entity and __extn for entity
// references and function calls.
func record(object map[string]any) cedar.RecordMap {
	members := make(cedar.RecordMap, len(object))
	for name, member := range object {
		if value := convert(member); value != nil {
			members[cedar.String(name)] = value
		}
	}
	return members
}

// convert returns nil for null.
func convert(value any) cedar.Value {
	switch value := value.(type) {
	case bool:
		return cedar.Boolean(value)
	case string:
		return cedar.String(value)
	case canon.Number:
		return number(string(value))
	case map[string]any:
		return cedar.NewRecord(record(value))
	case []any:
		items := make([]cedar.Value, 0, len(value))
		for _, item := range value {
			if converted := convert(item); converted != nil {
				items = append(items, converted)
			}
		}
		return cedar.NewSet(items...)
	default:
		return nil
	}
}

// number makes a long of a whole number, however it is written, and a decimal
// of one with up to four places. Any other becomes a string of its text: it is
// never rounded, and a policy that compares it fails, and so denies.
func number(text string) cedar.Value {
	if whole, err := strconv.ParseInt(text, 10, 64); err == nil {
		return cedar.Long(whole)
	}
	// The bounds keep the exact arithmetic cheap.
	if _, exponent, _ := strings.Cut(strings.ToLower(text), "e"); len(text) > 64 || len(exponent) > 3 {
		return cedar.String(text)
	}
	exact, ok := new(big.Rat).SetString(text)
	if !ok {
		return cedar.String(text)
	}
	if exact.IsInt() && exact.Num().IsInt64() {
		return cedar.Long(exact.Num().Int64())
	}
	if places, finite := exact.FloatPrec(); finite && places <= 4 {
		if decimal, err := cedar.ParseDecimal(exact.FloatString(4)); err == nil {
			return decimal
		}
	}
	return cedar.String(text)
}
