// Package search follows a search through its pages.
package search

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/batch"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/replica"
)

// Limits that end a search which the PDP would not.
const (
	maxResults = 1_000_000
	maxPages   = 20_000
	// maxBarren is for pages in a row without a new result.
	maxBarren = 100
)

// Pages yields a search's pages without duplicates. An error is the last item.
func Pages(ctx context.Context, pool *replica.Pool, codec dialect.Codec, call authzen.Call, query authzen.Query) iter.Seq2[authzen.Page, error] {
	return func(yield func(authzen.Page, error) bool) {
		w := walk{pool: pool, codec: codec, call: call, query: query, results: set{}, tokens: set{}}
		if w.call.Time.IsZero() {
			w.call.Time = time.Now() // every page must be asked for with the same context
		}
		for {
			page, err := w.next(ctx)
			if !yield(page, err) || err != nil || w.token == "" {
				return
			}
			if err := w.endless(); err != nil {
				yield(authzen.Page{}, err)
				return
			}
		}
	}
}

// walk is a search under way.
type walk struct {
	pool  *replica.Pool
	codec dialect.Codec
	call  authzen.Call
	query authzen.Query

	token           string
	issuer          *replica.Replica // of the token, which no other need understand
	results, tokens set
	barren          int
}

func (w *walk) next(ctx context.Context) (authzen.Page, error) {
	if len(w.query.Question) > batch.MaxBytes {
		return authzen.Page{}, batch.Unsendable(errors.New("it is larger than 256 KiB"))
	}
	message, err := w.codec.Search(w.call, w.query, w.token)
	if err != nil {
		return authzen.Page{}, batch.Unsendable(err)
	}
	found, issuer, err := replica.Do(ctx, w.pool, replica.Job[dialect.Page]{Call: w.call, Message: message, Read: w.read, Only: w.issuer})
	if err = cmp.Or(err, found.Err); err != nil {
		return authzen.Page{}, err
	}
	w.token, w.issuer = found.Next, issuer
	w.barren++
	page := authzen.Page{Results: make([]string, 0, len(found.Results)), Freshness: found.Freshness}
	for _, result := range found.Results {
		if w.results.add(result.Key) {
			page.Results = append(page.Results, result.JSON)
			w.barren = 0
		}
	}
	return page, nil
}

func (w *walk) read(reply exchange.Reply) (dialect.Page, error) {
	page, err := w.codec.Results(reply.Body, w.query)
	page.Freshness = exchange.Shorter(page.Freshness, reply.Freshness)
	return page, err
}

// endless reports why the next page is not to be asked for.
func (w *walk) endless() error {
	const stopped = "the search was stopped, and its results are incomplete"
	switch {
	case !w.tokens.add(w.token):
		return errors.New(stopped + ": the PDP repeated a page token; see the PDP's log")
	case w.barren >= maxBarren:
		return fmt.Errorf("%s: %d pages in a row had nothing new; see the PDP's log", stopped, maxBarren)
	case len(w.tokens) >= maxPages || len(w.results) >= maxResults:
		return fmt.Errorf("%s: it goes on past %d pages or %d results; narrow it", stopped, maxPages, maxResults)
	}
	return nil
}

// set remembers strings in the same space whatever their length.
type set map[[16]byte]struct{}

// add reports whether text is new.
func (s set) add(text string) bool {
	sum := sha256.Sum256([]byte(text))
	before := len(s)
	s[[16]byte(sum[:])] = struct{}{}
	return len(s) > before
}
