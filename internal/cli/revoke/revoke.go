package revoke

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/server/admin"
)

// Result is a server's reply, which --json prints as it came.
type Result struct {
	reply any
	// Warning may come with success. Failure says what part of the work is not done.
	Warning, Failure string

	text string
}

// MarshalJSONTo writes the server's reply.
func (r Result) MarshalJSONTo(out *jsontext.Encoder) error { return json.MarshalEncode(out, r.reply) }

// WriteText writes what was done.
func (r Result) WriteText(w io.Writer) error {
	_, err := io.WriteString(w, r.text)
	return err
}

// Block blocks a subject. The app may be empty for all, and lasts zero for ever.
func (c *Client) Block(ctx context.Context, subject, app string, lasts time.Duration) (Result, error) {
	body := map[string]any{"subject": subject}
	if app != "" {
		body["app"] = app
	}
	if lasts != 0 {
		body["for"] = lasts.String()
	}
	var reply admin.Blocks
	err := c.call(ctx, http.MethodPost, "/blocks", body, &reply)
	return describe(reply, "", func(b admin.Block) string {
		return fmt.Sprintf("Blocked %s %s, on %s.", who(b), until(b), replicas(reply.Replicas))
	}), err
}

// Unblock lifts a subject's block in one app, or all its blocks if that is empty.
func (c *Client) Unblock(ctx context.Context, subject, app string) (Result, error) {
	// A server would take a subject of dots for a step in the path.
	target := "/blocks/" + strings.ReplaceAll(url.PathEscape(subject), ".", "%2E")
	if app != "" {
		target += "?app=" + url.QueryEscape(app)
	}
	var reply admin.Blocks
	err := c.call(ctx, http.MethodDelete, target, nil, &reply)
	return describe(reply, terminal.Safe(subject)+" has no such block.", func(b admin.Block) string {
		return fmt.Sprintf("Lifted the block of %s, on %s.", who(b), replicas(reply.Replicas))
	}), err
}

// List lists the blocks in force.
func (c *Client) List(ctx context.Context) (Result, error) {
	var reply admin.Blocks
	err := c.call(ctx, http.MethodGet, "/blocks", nil, &reply)
	return describe(reply, "Nobody is blocked.", func(b admin.Block) string { return who(b) + " " + until(b) }), err
}

// Purge purges the caches, and has them go on with that for a time, unless it is zero.
func (c *Client) Purge(ctx context.Context, selector cache.Selector, lasts time.Duration) (Result, error) {
	body, further := map[string]any{}, ""
	if selector.Subject != nil {
		body["subject"] = selector.Subject
	}
	if selector.Resource != nil {
		body["resource"] = selector.Resource
	}
	if lasts != 0 {
		body["for"], further = lasts.String(), " Purging goes on for "+lasts.String()+"."
	}
	var reply admin.Purged
	err := c.call(ctx, http.MethodPost, "/cache/purge", body, &reply)
	text := fmt.Sprintf("Purged %s. Entries dropped from the one called: %d.%s\n", replicas(reply.Replicas), reply.Purged, further)
	return Result{reply: reply, Failure: reply.Error, text: text}, err
}

func describe(reply admin.Blocks, none string, line func(admin.Block) string) Result {
	var text strings.Builder
	for _, b := range reply.Blocks {
		text.WriteString(line(b) + "\n")
	}
	if len(reply.Blocks) == 0 {
		text.WriteString(none + "\n")
	}
	return Result{reply: reply, Warning: reply.Warning, Failure: reply.Error, text: text.String()}
}

func who(b admin.Block) string {
	if b.App == "" {
		return terminal.Safe(b.Subject) + " in all apps"
	}
	return terminal.Safe(b.Subject) + " in the app " + terminal.Safe(b.App)
}

func until(b admin.Block) string {
	if b.Until.IsZero() {
		return "until unblocked"
	}
	return "until " + b.Until.Format(time.RFC3339)
}

func replicas(count int) string { return terminal.Count(count, "replica") }
