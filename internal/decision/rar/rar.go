// Package rar implements the AuthZEN profile of OAuth 2.0 Rich Authorization
// Requests (RFC 9396): tokens that are good only for the questions they name.
package rar

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

// maxDetails bounds the questions that a refusal repeats, since a caller
// controls their size. No token could hold more.
const maxDetails = 1 << 20

// Missing is the cause of a refusal by [Cover].
type Missing struct {
	// Details is the authorization_details to request. It covers every question
	// of the request, since the new token is sent in place of the old one. It is
	// empty if they are past maxDetails.
	Details []any

	message string
}

// Error says which question is not covered, and why an entry was passed over.
func (m *Missing) Error() string { return m.message }

// Cover returns nil if there are questions and the claims' authorization_details
// covers each. Otherwise it returns a [*pep.Refusal] caused by a [*Missing].
func Cover(claims map[string]any, questions []authzen.Question) error {
	granted, problem := readGrants(claims[claim])
	uncovered := slices.IndexFunc(questions, func(question authzen.Question) bool {
		r, err := readQuestion(question)
		return err != nil || !granted.cover(r)
	})
	if uncovered < 0 && len(questions) > 0 {
		return nil
	}
	missing := &Missing{Details: details(questions), message: "there is no question"}
	if uncovered >= 0 {
		missing.message = fmt.Sprintf("no entry covers question %d of %d", uncovered+1, len(questions))
	}
	if problem != nil {
		missing.message += "; " + problem.Error()
	}
	return &pep.Refusal{
		Code:   pep.InsufficientAuthorizationDetails,
		Detail: "The token's authorization_details do not cover this request.",
		Cause:  missing,
	}
}

// readGrants indexes the well-formed entries, and describes the first malformed one.
func readGrants(value any) (granted *grants, problem error) {
	granted = &grants{}
	entries, ok := value.([]any)
	if !ok {
		return granted, errors.New("the token has no list of " + claim)
	}
	for i, entry := range entries {
		requests, err := readEntry(entry)
		if err != nil && problem == nil && !errors.Is(err, errOtherType) {
			problem = fmt.Errorf("%s[%d] is malformed: %w", claim, i, err)
		}
		granted.add(requests)
	}
	return granted, problem
}

// details makes one entry of the questions: several go as a batch, as the
// profile recommends, with what they all share as its defaults.
func details(questions []authzen.Question) []any {
	var shared map[string]any
	items := make([]any, 0, len(questions))
	size := 0
	for _, question := range questions {
		size += len(question)
		if size > maxDetails {
			return []any{}
		}
		item, err := canon.DecodeObject([]byte(question))
		if err != nil {
			continue
		}
		// What this server supports is no part of what a user grants.
		members, _ := item["context"].(map[string]any)
		delete(members, "supported_obligations")
		if len(members) == 0 {
			delete(item, "context")
		}
		items = append(items, item)
		if shared == nil {
			shared = maps.Clone(item)
		}
		maps.DeleteFunc(shared, func(name string, value any) bool { return !reflect.DeepEqual(item[name], value) })
	}
	if len(items) == 0 {
		return []any{}
	}
	if len(items) > 1 {
		for _, item := range items {
			object, _ := item.(map[string]any)
			maps.DeleteFunc(object, func(name string, _ any) bool { return shared[name] != nil })
		}
		shared["evaluations"] = items
	}
	return []any{map[string]any{"type": entryType, "request": shared}}
}
