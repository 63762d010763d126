// Package metadata fetches, validates and refreshes a PDP's metadata.
package metadata

import (
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"time"

	"golang.org/x/time/rate"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/lease"
	"github.com/authzen-pep/authzen-pep/pdpclient/internal/exchange"
)

const (
	// How long metadata is kept if the PDP does not say, and the bounds on what it says.
	defaultLife = 5 * time.Minute
	minLife     = time.Second
	maxLife     = 24 * time.Hour
	// fetchTimeout applies if the metadata is required, or is fetched in the background.
	fetchTimeout = 10 * time.Second
)

// Settings are shared by the sources of all replicas.
type Settings struct {
	// Required makes it an error to have no valid metadata. Keys imply it.
	Required  bool
	AllowHTTP bool
	URL       *url.URL // nil for the standard place
	Keys      string   // a file or URL with the keys for signed_metadata
	// OptionalTimeout is how long calls wait for metadata that is not required.
	OptionalTimeout time.Duration
	Logger          *slog.Logger
}

// Source is the metadata of one replica.
type Source struct {
	client     *exchange.Client
	settings   Settings
	identifier string   // the replica's URL as it was given
	base       *url.URL // the same without a final slash
	keeper     *lease.Keeper[state]
	refreshes  rate.Sometimes
}

type state struct {
	document *Document // nil: use the default paths
	problem  error     // why the last fetch gave no document
	failures int       // fetches in a row that got no definite reply
}

// New returns a source. It fetches nothing yet.
func New(client *exchange.Client, identifier string, base *url.URL, settings Settings) *Source {
	settings.Required = settings.Required || settings.Keys != ""
	s := &Source{client: client, settings: settings, identifier: identifier, base: base, refreshes: rate.Sometimes{Interval: minLife}}
	s.keeper = lease.New(settings.Logger, s.nextLease)
	return s
}

// Get returns the metadata, or nil if the default paths apply. Once there is
// some, it is refreshed in the background.
func (s *Source) Get(ctx context.Context) (*Document, error) {
	held, err := s.keeper.Get(ctx)
	return held.document, err
}

// Peek returns the metadata that is in use, or nil. It never fetches.
func (s *Source) Peek() *Document {
	if held := s.keeper.Peek(); held != nil {
		return held.Value.document
	}
	return nil
}

// Refresh fetches the metadata now. It reports what would fail calls.
func (s *Source) Refresh(ctx context.Context) error {
	held, err := s.keeper.RefreshAsync().Wait(ctx)
	if err == nil && held.problem != nil && exchange.AsFault(held.problem, exchange.Malformed).Kind == exchange.Timeout {
		return held.problem
	}
	return err
}

// RefreshAsync fetches the metadata again in the background, at most once a second.
// It is for an endpoint that is not there: it may have moved, or the metadata may
// have been missing only while the PDP was starting.
func (s *Source) RefreshAsync() { s.refreshes.Do(func() { s.keeper.RefreshAsync() }) }

// Close ends a fetch that is under way.
func (s *Source) Close() { s.keeper.Close() }

func (s *Source) nextLease(ctx context.Context, last *lease.Lease[state]) *lease.Lease[state] {
	awaited := last == nil || !last.Expires.IsZero()
	if last == nil {
		last = &lease.Lease[state]{}
	}
	timeout := fetchTimeout
	if awaited && !s.settings.Required {
		timeout = s.settings.OptionalTimeout
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	document, life, err := s.fetch(ctx)
	if err == nil {
		return &lease.Lease[state]{Value: state{document: document}, Refresh: time.Now().Add(life)}
	}
	return s.afterFailure(err, last.Value)
}

// afterFailure decides which document stays in use, and when to fetch again.
func (s *Source) afterFailure(problem error, last state) *lease.Lease[state] {
	fault := exchange.AsFault(problem, exchange.Malformed)
	definite := !fault.Transient && fault.Kind != exchange.Timeout && fault.Kind != exchange.NoToken
	next := &lease.Lease[state]{Value: state{problem: problem}, Refresh: time.Now().Add(defaultLife)}
	if !definite {
		next.Value.document, next.Value.failures = last.document, last.failures+1
		next.Refresh = time.Now().Add(minLife << min(last.failures, 6))
	}
	switch {
	case next.Value.document != nil:
		// The last valid metadata stays in use while its server is down.
	case s.settings.Required:
		next.Err = &exchange.Fault{Kind: fault.Kind, Transient: fault.Transient, Err: problem}
		next.Refresh = time.Now().Add(minLife)
		if fault.Kind == exchange.Rejected {
			next.Err = exchange.Faultf(exchange.Refused, "%s", problem.Error()) // no question is at fault
		}
		if fault.Kind == exchange.Unreachable {
			next.Refresh = time.Now()
		}
		next.Expires = next.Refresh
	case fault.Kind == exchange.Unreachable || fault.Kind == exchange.NoToken:
		// Nothing is known of a PDP that has not started yet: the next call asks again.
		next.Value.failures = 0
		next.Refresh, next.Expires = time.Now(), time.Now()
	case fault.Transient:
		next.Expires = next.Refresh
	case fault.Kind == exchange.Malformed && (last.problem == nil || last.problem.Error() != problem.Error()):
		s.settings.Logger.Warn("the PDP's metadata is not used; the default paths are", "error", problem)
	}
	return next
}

func (s *Source) fetch(ctx context.Context) (_ *Document, life time.Duration, err error) {
	place := location(s.base, s.settings.URL)
	reply, fault := s.client.Do(ctx, exchange.Request{URL: place.String(), Foreign: !exchange.SameOrigin(place, s.base)})
	if fault != nil {
		if fault.Kind == exchange.Unsupported {
			return nil, 0, fmt.Errorf("the PDP has no metadata (PEP_PDP_DISCOVERY, PEP_PDP_METADATA_URL): %w", fault)
		}
		return nil, 0, fmt.Errorf("fetching the PDP's metadata: %w", fault)
	}
	document, err := s.parse(ctx, reply.Body)
	if err != nil {
		return nil, 0, fmt.Errorf("the metadata at %s://%s%s cannot be used: %w", place.Scheme, place.Host, place.EscapedPath(), err)
	}
	switch {
	case reply.NoStore:
		return document, minLife, nil
	case reply.Expires.IsZero():
		return document, defaultLife, nil
	}
	return document, min(max(time.Until(reply.Expires), minLife), maxLife), nil
}

func (s *Source) parse(ctx context.Context, body []byte) (*Document, error) {
	plain, err := canon.DecodeObject(body)
	if err != nil {
		return nil, err
	}
	if s.settings.Keys == "" {
		return s.read(plain, nil)
	}
	keys, err := s.keys(ctx)
	if err != nil {
		return nil, fmt.Errorf("reading its keys (PEP_PDP_METADATA_JWKS): %w", err)
	}
	signed, err := verify(plain["signed_metadata"], keys)
	if err != nil {
		return nil, err
	}
	return s.read(plain, signed)
}
