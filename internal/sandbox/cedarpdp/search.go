package cedarpdp

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"

	"github.com/cedar-policy/cedar-go"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// maxPage is the size of a page unless the request asks for a smaller one.
const maxPage = 1000

type searchReply struct {
	Page struct {
		NextToken string `json:"next_token"`
		Count     int    `json:"count"`
	} `json:"page"`
	Results []result `json:"results"`
}

type result struct {
	Type string `json:"type,omitempty"`
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
	// Obligations are those of the result's permit, where the obligations profile puts them.
	Obligations any `json:"obligations,omitempty"`
}

// search asks the question of each known entity of the searched type, in the
// order of their ids. A page goes on where the last one stopped, so that a
// whole search tries each candidate about once.
func (p *pdp) search(target authzen.Target) endpoint {
	return func(ctx context.Context, request map[string]any) (any, error) {
		q, err := readComplete(request, target)
		if err != nil {
			return nil, err
		}
		page, err := readPage(request, target)
		if err != nil {
			return nil, err
		}
		searched := map[authzen.Target]*part{authzen.Subjects: q.subject, authzen.Actions: q.action, authzen.Resources: q.resource}[target]
		candidates := p.known[searched.uid.Type]
		var reply searchReply
		for index := page.start; index < len(candidates); index++ {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			searched.uid = cedar.NewEntityUID(searched.uid.Type, cedar.String(candidates[index]))
			answer := p.decide(q)
			if !answer.Permit || candidates[index] == "" {
				continue
			}
			if len(reply.Results) == page.limit {
				page.start = index
				reply.Page.NextToken = page.token()
				break
			}
			reply.Results = append(reply.Results, newResult(target, searched.uid, answer))
		}
		reply.Page.Count = len(reply.Results)
		return reply, nil
	}
}

func newResult(target authzen.Target, uid cedar.EntityUID, answer decision) result {
	found := result{Type: string(uid.Type), ID: string(uid.ID)}
	if target == authzen.Actions {
		found = result{Name: string(uid.ID)}
	}
	found.Obligations = answer.Context["obligations"]
	return found
}

// page is a place in a search. Its token carries all of it, so the PDP keeps no state.
type page struct {
	start, limit int
	// query is a digest of the search, which may not change between pages.
	query string
}

func (p page) token() string { return fmt.Sprintf("%d.%d.%s", p.start, p.limit, p.query) }

func readPage(request map[string]any, target authzen.Target) (page, error) {
	var r reader
	asked := r.object(request, "", "page")
	query, err := canon.Append(nil, []any{string(target), request["subject"], request["action"], request["resource"], request["context"]})
	if err := errors.Join(r.err, err); err != nil {
		return page{}, err
	}
	digest := sha256.Sum256(query)
	first := page{limit: maxPage, query: hex.EncodeToString(digest[:12])}
	if asked["limit"] != nil {
		digits, _ := asked["limit"].(canon.Number)
		limit, err := strconv.ParseUint(string(digits), 10, 63)
		if err != nil {
			return page{}, errors.New("page.limit must be an integer that is not negative")
		}
		first.limit = int(min(limit, maxPage))
	}
	if asked["token"] == nil || asked["token"] == "" {
		return first, nil
	}
	token, _ := asked["token"].(string)
	next, ok := parseToken(token)
	switch {
	case !ok:
		return page{}, errors.New("page.token is not a next_token of this PDP")
	// The standard's own example leaves the limit out of the second request.
	case next.query != first.query, asked["limit"] != nil && next.limit != first.limit:
		return page{}, errors.New("a search may not change between its pages")
	}
	return next, nil
}

func parseToken(token string) (p page, ok bool) {
	_, err := fmt.Sscanf(token, "%d.%d.%s", &p.start, &p.limit, &p.query)
	return p, err == nil && p.token() == token && p.start >= 0 && p.limit >= 0 && p.limit <= maxPage
}
