package admin

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/block"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/suggest"
)

const (
	notLasting = "Neither PEP_VALKEY_URL nor PEP_STATE_DIR is set, so only this replica has the block, and a restart loses it."
	incomplete = "This replica cannot reach its store of blocks, so its list may be incomplete."
)

// Block is a block as the routes show it.
type Block struct {
	Subject string    `json:"subject"`
	App     string    `json:"app,omitempty"`
	Since   time.Time `json:"since"`
	Until   time.Time `json:"until,omitzero"`
}

// Blocks is the reply of every route under /blocks.
type Blocks struct {
	// Blocks holds those that were set, were lifted, or are in force.
	Blocks []Block `json:"blocks"`
	// Replicas counts those that have confirmed a change, this one included.
	Replicas int    `json:"replicas,omitzero"`
	Warning  string `json:"warning,omitempty"`
	Error    string `json:"error,omitempty"`
}

func show(entries []block.Entry) (shown []Block) {
	for _, entry := range entries {
		b := Block{Subject: entry.Name, App: entry.Scope, Since: time.UnixMilli(entry.At).UTC()}
		if entry.Until != 0 {
			b.Until = time.UnixMilli(entry.Until).UTC()
		}
		shown = append(shown, b)
	}
	slices.SortFunc(shown, func(a, b Block) int { return cmp.Or(cmp.Compare(a.Subject, b.Subject), cmp.Compare(a.App, b.App)) })
	return shown
}

// blocksInForce returns those of a subject, or of all if that is empty.
func (o Options) blocksInForce(subject string) (entries []block.Entry) {
	now := time.Now()
	for entry := range o.Blocks.List.All() {
		if entry.Kind == block.Block && entry.InForce(now) && (subject == "" || entry.Name == subject) {
			entries = append(entries, entry)
		}
	}
	return entries
}

func (o Options) listBlocks(w http.ResponseWriter, _ *http.Request) {
	result := Blocks{Blocks: show(o.blocksInForce(""))}
	if !o.Blocks.Complete() {
		result.Warning = incomplete
	}
	reply(w, http.StatusOK, result)
}

func (o Options) block(w http.ResponseWriter, r *http.Request) {
	entry, ok := readBody(w, r, readBlock)
	if !ok {
		return
	}
	var warnings []string
	if !o.Blocks.Lasting() {
		warnings = append(warnings, notLasting)
	}
	if entry.Scope != "" && !o.HasApp(entry.Scope) {
		warnings = append(warnings, fmt.Sprintf("No app is named %q, so the block refuses nobody until one is.", entry.Scope))
	}
	result := Blocks{Blocks: show([]block.Entry{entry}), Warning: strings.Join(warnings, " ")}
	o.change(w, r, "blocked a subject", result, entry)
}

// unblock lifts all blocks of the subject, or with ?app= the one for that app.
func (o Options) unblock(w http.ResponseWriter, r *http.Request) {
	subject, app := r.PathValue("subject"), r.URL.Query().Get("app")
	if subject == "" || r.URL.RawQuery != "" && (app == "" || strings.Contains(r.URL.RawQuery, "&")) {
		fail(w, http.StatusBadRequest, "expected /blocks/SUBJECT or /blocks/SUBJECT?app=NAME, with both percent-encoded")
		return
	}
	var result Blocks
	var lifted, lifts []block.Entry
	for _, entry := range o.blocksInForce(subject) {
		switch {
		case app == "" || entry.Scope == app:
			lifted = append(lifted, entry)
			lifts = append(lifts, block.Entry{Key: entry.Key, At: time.Now().UnixMilli(), Lifted: true})
		case entry.Scope == "":
			result.Warning = "The subject is still blocked in all apps. Leave out the app to lift that block too."
		}
	}
	result.Blocks = show(lifted)
	o.change(w, r, "lifted a block", result, lifts...)
}

func (o Options) change(w http.ResponseWriter, r *http.Request, what string, result Blocks, entries ...block.Entry) {
	var err error
	if result.Replicas, err = o.Blocks.Add(r.Context(), entries...); result.Replicas == 0 {
		fail(w, http.StatusInsufficientStorage, err.Error())
		return
	}
	for _, b := range result.Blocks {
		o.Logger.Info(what, "subject", b.Subject, "app", b.App, "replicas", result.Replicas)
	}
	if err != nil {
		o.Logger.Error("a change to the blocks was not stored", "error", err)
		result.Error = "this replica has the change and keeps trying to store it, but others may lack it, and a restart may lose it: " + err.Error()
		reply(w, http.StatusBadGateway, result)
		return
	}
	reply(w, http.StatusOK, result)
}

// readBlock is strict, since a typo would otherwise block for ever, or in every app.
func readBlock(body []byte) (block.Entry, error) {
	now := time.Now()
	entry := block.Entry{Key: block.Key{Kind: block.Block}, At: now.UnixMilli()}
	object, err := canon.DecodeObject(body)
	if err != nil {
		return entry, fmt.Errorf(`the body must look like {"subject": "dave", "for": "24h"}: %w`, err)
	}
	for name, value := range object {
		switch name {
		case "subject":
			entry.Name = readID(value)
		case "app":
			if entry.Scope, _ = value.(string); entry.Scope == "" {
				err = errors.New("app must be the name of an app; leave it out for all apps")
			}
		case "for":
			var lasts time.Duration
			lasts, err = readDuration(value)
			entry.Until = now.Add(lasts).UnixMilli()
		default:
			err = fmt.Errorf("unknown member %q%s", name, suggest.Hint(name, []string{"subject", "for", "app"}))
		}
		if err != nil {
			return entry, err
		}
	}
	if entry.Name == "" {
		return entry, errors.New(`subject must be the caller's sub, such as "dave"`)
	}
	return entry, entry.Check()
}
