package engine

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/decision"
	"github.com/authzen-pep/authzen-pep/internal/engine/filter"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/request/mcp"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	// maxLoggedDrops is how many of the dropped items the log line has the questions of.
	maxLoggedDrops = 100
	// maxItemQuestions is how many bytes the questions of one list may take.
	maxItemQuestions = 16 << 20
	// clockEvery is how many items are mapped between two looks at the clock. The meter watches costly ones.
	clockEvery = 32
)

// filterDocument returns a JSON document without the items that the caller may not see.
func (c *Check) filterDocument(ctx context.Context, document []byte) ([]byte, error) {
	rule := c.match.Rule
	if rule.MCP != nil && !c.mayHaveList(document) {
		return document, nil
	}
	root, err := filter.Parse(document)
	if err != nil {
		return nil, unreadable(err)
	}
	if rule.Filter != nil {
		edit, err := c.filterList(ctx, root, rule.Filter.List...)
		if err != nil {
			return nil, err
		}
		return root.Apply(edit), nil
	}
	if root.Kind() != '{' {
		return nil, unreadable(errors.New("it is not one JSON-RPC message"))
	}
	var edits []filter.Edit
	result := root.Member("result")
	for method, list := range mcp.Lists {
		name := list.Member
		if result.Kind() != 0 && method == c.match.Message.Method || result.Member(name).Kind() == '[' {
			edit, err := c.filterList(ctx, result, name)
			if err != nil {
				return nil, err
			}
			edits = append(edits, edit)
		}
	}
	if len(edits) > 0 {
		edits = append(edits, result.Set("cacheScope", `"private"`))
	}
	return root.Apply(edits...), nil
}

// mayHaveList reports whether an MCP server's message must be parsed. The results of
// tools and empty events need not be, nor even be valid.
func (c *Check) mayHaveList(message []byte) bool {
	if c.response.expectsList {
		return len(bytes.TrimSpace(message)) > 0
	}
	for _, list := range mcp.Lists {
		if bytes.Contains(message, []byte(`"`+list.Member+`"`)) {
			return true
		}
	}
	// Only the escape of a small letter can disguise those names.
	return bytes.Contains(message, []byte(`\u006`)) || bytes.Contains(message, []byte(`\u007`))
}

// filterList asks about all the items of a list at once, and returns the edit that drops those that are denied.
func (c *Check) filterList(ctx context.Context, parent filter.Value, path ...string) (filter.Edit, error) {
	list, items, err := parent.List(path...)
	if err != nil {
		return filter.Edit{}, unreadable(err)
	}
	owner := c.meter.Owner
	c.meter = c.startMeter(ctx, c.options.Limiter)
	c.meter.Owner, c.meter.match = owner, c.match
	defer c.meter.end()
	var name string
	if len(path) > 0 {
		name = path[len(path)-1]
	}
	questions, ends, err := c.itemQuestions(ctx, name, items)
	if err != nil {
		return filter.Edit{}, err
	}
	call, answers := c.pdpCall(), make([]authzen.Answer, len(questions))
	for i, result := range c.pdp().Cache.Evaluate(c.meter.ctx, call, cache.Policy(c.match.Rule.Cache), questions) {
		answers[i] = result.Answer
		c.noteCache(result.Status)
	}

	kept, from := items[:0], 0
	// An MCP item's obligations are met when it is used, and not when it is listed.
	one := decision.Case{Call: call, Claims: c.match.Token, Headers: c.call.Request.Headers, Shadow: c.response.shadow || c.match.Rule.MCP != nil}
	for i, item := range items {
		one.Questions, one.Answers, from = questions[from:ends[i]], answers[from:ends[i]], ends[i]
		permitted, err := c.permitsItem(c.meter.ctx, &one)
		if err != nil {
			return filter.Edit{}, c.restate(err)
		}
		if permitted {
			kept = append(kept, item)
		} else if len(c.response.Questions) < maxLoggedDrops {
			c.response.Questions, c.response.Answers = append(c.response.Questions, one.Questions...), append(c.response.Answers, one.Answers...)
		}
	}
	c.verdict.Cache = string(c.cached)
	c.response.Lists++
	c.response.Items += len(items)
	c.response.Dropped += len(items) - len(kept)
	return list.Keep(kept), nil
}

// itemQuestions returns the questions of all items, and where those of each end.
func (c *Check) itemQuestions(ctx context.Context, list string, items []filter.Value) (questions []authzen.Question, ends []int, _ error) {
	questions, ends = make([]authzen.Question, 0, len(items)), make([]int, len(items))
	deadline, hasDeadline := ctx.Deadline()
	for i, item := range items {
		first := len(questions)
		value, err := item.Plain()
		if err == nil {
			questions, err = c.match.AppendItemQuestions(questions, list, value)
		}
		if err != nil {
			return nil, nil, unreadable(errors.New("an item: " + err.Error())) // Its own code would blame the request.
		}
		for _, question := range questions[first:] {
			c.meter.kept += questionCopies * len(question)
		}
		if c.meter.kept > questionCopies*maxItemQuestions || hasDeadline && i%clockEvery == 0 && time.Until(deadline) <= 0 {
			return nil, nil, unreadable(errors.New("its items map to more questions than there is memory or time for"))
		}
		ends[i] = len(questions)
	}
	return questions, ends, c.app.Enforcer.Declare(questions, c.pdp().Obligations)
}

// permitsItem returns an error if the PDP has not decided, since a list that silently lacked the item would be wrong.
func (c *Check) permitsItem(ctx context.Context, one *decision.Case) (bool, error) {
	if len(one.Questions) == 0 {
		return true, nil
	}
	if slices.ContainsFunc(one.Answers, func(a authzen.Answer) bool { return a.Err == nil && !a.Decision }) {
		return false, nil
	}
	err := c.app.Enforcer.Enforce(ctx, one)
	if err == nil {
		return true, nil
	}
	if code := proxy.RefusalOf(err).Code; code == pep.PDPUnavailable || code == pep.PDPRejected {
		return false, err
	}
	return false, nil
}
