package dialect

import (
	"cmp"
	"errors"
	"maps"
	"net/url"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

func searchPath2023(target authzen.Target) (string, error) {
	if target == authzen.Actions {
		return "", errors.New("the 2023 dialect has no action search")
	}
	return string(target) + "search", checkTarget(target)
}

// Search implements [Codec].
func (Draft2023) Search(_ authzen.Call, query authzen.Query, token string) (Message, error) {
	path, err := searchPath2023(query.For)
	if err != nil {
		return Message{}, err
	}
	queries, err := queries2023([]authzen.Question{query.Question}, query.For)
	if err != nil {
		return Message{}, err
	}
	body := map[string]any{"queries": []any{queries[0].Action}}
	if query.For == authzen.Subjects {
		body["resource"] = queries[0].Resource
	} else {
		body["subject"] = queries[0].subject
	}
	parameters := url.Values{}
	if token != "" {
		parameters.Set("pageToken", token)
	}
	top, _ := canon.DecodeObject([]byte(query.Question)) // it was read above
	page := optional[map[string]any](top, "page", &err)
	if limit, ok := page["limit"].(canon.Number); ok {
		parameters.Set("pageSize", limit.String())
	}
	if err != nil || page["properties"] != nil {
		return Message{}, errors.New("the 2023 dialect carries only the limit of a page")
	}
	if len(parameters) > 0 {
		path += "?" + parameters.Encode()
	}
	return message(searchEndpoint(query.For), path, body)
}

// Results implements [Codec]. The wire cannot ask for one type of resource, and
// may answer for other actions or fewer attributes, so those are left out here.
func (Draft2023) Results(body []byte, query authzen.Query) (page Page, err error) {
	queries, err := queries2023([]authzen.Question{query.Question}, query.For)
	if err != nil {
		return Page{}, err
	}
	reply, freshness, err := readEnvelope(body, queries[0].subject)
	page = Page{Next: optional[string](reply, "nextPageToken", &err), Freshness: freshness}
	for _, item := range listOf[map[string]any](reply, "decisions", &err) {
		read := resourceFound
		if query.For == authzen.Subjects {
			read = subjectFound
		}
		entity, attributes := read(item, queries[0], &err)
		if entity == nil || !grants(item, attributes, queries[0], &err) || err != nil {
			continue
		}
		var result Result
		if result.JSON, err = text(entity); err == nil {
			result.Key, err = text([]any{entity["type"], entity["id"]})
		}
		page.Results = append(page.Results, result)
	}
	if err != nil {
		return Page{}, err
	}
	return page, nil
}

// grants reports whether a result holds for the action and the attributes asked about.
func grants(item map[string]any, attributes []string, query query2023, err *error) bool {
	actions := listOf[string](item, "actions", err)
	if item["action"] != nil {
		actions = append(actions, stated(item, "action", err))
	}
	if (item["actions"] != nil || item["action"] != nil) && !slices.Contains(actions, query.Action) {
		return false
	}
	permit, _ := decide(query, []ruling{{allow: true, resource: scope{Attributes: attributes}}})
	return permit && (item["decision"] == nil || item["decision"] == "allow")
}

// resourceFound returns nil for a class of resources, which has no 1.0 form.
func resourceFound(item map[string]any, query query2023, err *error) (entity map[string]any, attributes []string) {
	resource := readScope(required[map[string]any](item, "resource", err), err)
	if resource.ID == "" || !covers(resource.Type, query.Resource.Type) {
		return nil, nil
	}
	return map[string]any{"type": cmp.Or(resource.Type, query.Resource.Type), "id": resource.ID}, resource.Attributes
}

// subjectFound names a subject's type after its format, so that it can be asked
// about again. An identifier of several members has its JSON text for an id.
func subjectFound(item map[string]any, _ query2023, err *error) (entity map[string]any, attributes []string) {
	subject := required[map[string]any](item, "subject", err)
	entity = map[string]any{"type": required[string](subject, "format", err)}
	members := maps.Clone(subject)
	delete(members, "format")
	if len(members) == 0 {
		*err = errors.New("a subject has no identifier")
	}
	entity["id"], _ = text(members) // it was decoded, so it can be encoded
	for _, value := range members {
		if id, ok := value.(string); ok && len(members) == 1 {
			entity["id"] = id
		}
	}
	if members[identifiers] != nil {
		entity["properties"] = map[string]any{identifiers: members[identifiers]}
	}
	return entity, listOf[string](item, attributeNames, err)
}
