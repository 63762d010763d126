package pdpclient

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
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/replica"
)

// These limits end a search whose PDP never stops paging.
const (
	maxResults = 1_000_000
	maxPages   = 20_000
	// maxEmpty is how many pages in a row may have no new result.
	maxEmpty = 100
)

// Search yields the pages of a search, without duplicates. An error ends the
// sequence and means that the pages so far are not the whole result; a PDP that
// repeats a page token or never stops paging causes one.
func (c *Client) Search(ctx context.Context, call authzen.Call, query authzen.Query) iter.Seq2[authzen.Page, error] {
	return func(yield func(authzen.Page, error) bool) {
		p := pager{asker: c.asker(call), query: query, results: set{}, tokens: set{}}
		if p.call.Time.IsZero() {
			p.call.Time = time.Now() // every page must be asked for with the same context
		}
		for {
			page, err := p.next(ctx)
			if !yield(page, err) || err != nil || p.token == "" {
				return
			}
			if err := p.checkLimits(); err != nil {
				yield(authzen.Page{}, err)
				return
			}
		}
	}
}

// pager is a search under way.
type pager struct {
	asker
	query authzen.Query

	token           string
	issuer          *replica.Replica // gave the token, which other replicas may not understand
	results, tokens set
	emptyPages      int
}

func (p *pager) next(ctx context.Context) (authzen.Page, error) {
	if len(p.query.Question) > maxBytes {
		return authzen.Page{}, unsendableError{errors.New("it is larger than 256 KiB")}
	}
	message, err := p.codec.Search(p.call, p.query, p.token)
	if err != nil {
		return authzen.Page{}, unsendableError{err}
	}
	found, issuer, err := replica.Do(ctx, p.pool, replica.Job[dialect.Page]{Call: p.call, Message: message, Read: p.read, Only: p.issuer})
	err = cmp.Or(err, found.Err)
	if err != nil {
		return authzen.Page{}, err
	}
	p.token, p.issuer = found.Next, issuer
	p.emptyPages++
	page := authzen.Page{Results: make([]string, 0, len(found.Results)), Freshness: found.Freshness}
	for _, result := range found.Results {
		if p.results.add(result.Key) {
			page.Results = append(page.Results, result.JSON)
			p.emptyPages = 0
		}
	}
	return page, nil
}

func (p *pager) read(reply exchange.Reply) (dialect.Page, error) {
	page, err := p.codec.Results(reply.Body, p.query)
	page.Freshness = exchange.Shorter(page.Freshness, reply.Freshness)
	return page, err
}

// checkLimits reports why the next page is not to be asked for.
func (p *pager) checkLimits() error {
	const stopped = "the search was stopped, and its results are incomplete"
	switch {
	case !p.tokens.add(p.token):
		return errors.New(stopped + ": the PDP repeated a page token; see the PDP's log")
	case p.emptyPages >= maxEmpty:
		return fmt.Errorf("%s: %d pages in a row had nothing new; see the PDP's log", stopped, maxEmpty)
	case len(p.tokens) >= maxPages || len(p.results) >= maxResults:
		return fmt.Errorf("%s: it goes on past %d pages or %d results; narrow it", stopped, maxPages, maxResults)
	}
	return nil
}

// set holds a digest of each string, so that long ones take no more memory.
type set map[[16]byte]struct{}

// add reports whether text is new.
func (s set) add(text string) bool {
	sum := sha256.Sum256([]byte(text))
	before := len(s)
	s[[16]byte(sum[:])] = struct{}{}
	return len(s) > before
}
