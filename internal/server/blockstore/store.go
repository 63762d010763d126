// Package blockstore keeps a replica's list of blocks and logouts equal to that in
// Valkey and in a file, so that it reaches every replica and outlasts a restart.
//
// No copy is the master. Each is merged into the list, and is given what it lacks.
package blockstore

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine/block"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/server/purge"
)

const (
	// checkInterval is how often the copies are looked at, for changes that nobody announced.
	checkInterval = 500 * time.Millisecond
	// startTimeout is how long a replica that starts waits for the list in Valkey.
	startTimeout = 3 * time.Second
)

// Store is safe for concurrent use.
type Store struct {
	// List is what checks read.
	List *block.List

	file   *file       // It is nil without a folder.
	valkey *valkeyCopy // It is nil without Valkey.
	logger *slog.Logger

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open returns a store, which must be closed. The folder may be empty, and link
// nil. A file that cannot be read or written is an error. A Valkey that cannot be
// reached is not: the list is then incomplete until it can.
func Open(folder string, link *purge.Purger, logger *slog.Logger) (*Store, error) {
	s := &Store{List: new(block.List), logger: logger}
	if folder != "" {
		var err error
		if s.file, err = openFile(folder, s.List); err != nil {
			return nil, err
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	if s.file != nil {
		s.repeat(ctx, "PEP_STATE_DIR", nil, s.file.sync)
	}
	if link == nil {
		s.repeat(ctx, "memory", nil, func() error { s.List.Prune(time.Now()); return nil })
		return s, nil
	}
	s.valkey = newValkeyCopy(link, s.List)
	select {
	case <-s.repeat(ctx, "Valkey", s.valkey.wake, func() error { return s.valkey.check(ctx) }):
	case <-time.After(startTimeout):
		logger.Warn("serving before the blocks have come from Valkey, so the list may be incomplete")
	}
	return s, nil
}

// repeat runs work now, at every interval and when woken. It logs each outage once.
// The channel that it returns is closed after the first run.
func (s *Store) repeat(ctx context.Context, place string, wake <-chan struct{}, work func() error) <-chan struct{} {
	tried := make(chan struct{})
	s.workers.Go(func() {
		first, tick := sync.OnceFunc(func() { close(tried) }), time.Tick(checkInterval)
		for failing := false; ctx.Err() == nil; {
			switch err := panics.Try(s.logger, "keeping blocks", work); {
			case err != nil && !failing && ctx.Err() == nil:
				s.logger.Warn("blocks and logouts cannot be read or stored, so the list may be incomplete; retrying", "in", place, "error", err)
				failing = true
			case err == nil && failing:
				s.logger.Info("the list of blocks and logouts is complete again", "in", place)
				failing = false
			}
			first()
			select {
			case <-ctx.Done():
			case <-tick:
			case <-wake:
			}
		}
	})
	return tried
}

// Add puts entries into the list, stores them, and waits for the other replicas.
// replicas counts those that have them in force, this one included. If it is not
// zero and there is an error, storing them goes on in the background.
func (s *Store) Add(ctx context.Context, entries ...block.Entry) (replicas int, err error) {
	var added, replaced []block.Entry
	for _, entry := range entries {
		current, before, err := s.List.Add(entry)
		if err != nil {
			return 0, err
		}
		if current == before {
			continue
		}
		added = append(added, current)
		if before != (block.Entry{}) {
			replaced = append(replaced, before)
		}
	}
	// The work goes on if ctx ends first, since a check must answer by its deadline.
	var others int
	done := make(chan error, 1)
	go func() {
		done <- panics.Try(s.logger, "storing blocks", func() (err error) {
			others, err = s.save(context.WithoutCancel(ctx), added, replaced)
			return err
		})
	}()
	select {
	case err := <-done:
		return 1 + others, err
	case <-ctx.Done():
		return 1, ctx.Err()
	}
}

func (s *Store) save(ctx context.Context, added, replaced []block.Entry) (others int, err error) {
	if s.valkey != nil {
		others, err = s.valkey.put(ctx, added, replaced)
	}
	if s.file != nil {
		err = errors.Join(err, s.file.sync())
	}
	return others, err
}

// Lasting reports whether the list outlasts a restart.
func (s *Store) Lasting() bool { return s.file != nil || s.valkey != nil }

// Complete reports whether the list agreed with all its copies when they were last looked at.
func (s *Store) Complete() bool {
	return (s.file == nil || s.file.agrees.Load()) && (s.valkey == nil || s.valkey.agrees.Load())
}

// Close ends the work in the background, after a last write of the file.
func (s *Store) Close() {
	s.stop()
	s.workers.Wait()
	if s.file == nil {
		return
	}
	if err := s.file.sync(); err != nil {
		s.logger.Error("could not write out the blocks and logouts", "error", err)
	}
}
