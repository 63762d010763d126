// Package demo runs a token issuer, a PDP, a sample app, the server and a real
// Envoy on loopback, and shows what becomes of a few requests.
package demo

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// tourTimeout bounds the start and the tour together.
const tourTimeout = 2 * time.Minute

// Run shows the tour on out. Unless once is set, it then goes on serving, and
// shows each decision, until ctx ends.
func Run(ctx context.Context, out io.Writer, once bool) error {
	program, err := child.FindEnvoy()
	if err != nil {
		return err
	}
	s := new(stack)
	defer s.stop()
	err = s.run(ctx, program, printer{out, terminal.StyleFor(out)}, once)
	if err == nil {
		return nil
	}
	// Ctrl-C reaches the children too, and their end may be noticed first.
	select {
	case <-ctx.Done():
		return nil
	case <-time.After(200 * time.Millisecond):
		return err
	}
}

func (s *stack) run(ctx context.Context, envoyProgram string, p printer, once bool) error {
	bounded, cancel := context.WithTimeout(ctx, tourTimeout)
	defer cancel()
	if err := s.start(bounded, envoyProgram); err != nil {
		return err
	}
	p.overview(s)
	if err := s.tour(bounded, p); err != nil {
		return err
	}
	p.suggestions(s, once)
	for !once {
		decision, err := s.nextDecision(ctx)
		if err != nil {
			return err
		}
		p.decision(decision)
	}
	return nil
}

// nextDecision waits for a line of the server's decision log.
func (s *stack) nextDecision(ctx context.Context) (decision, error) {
	var envoyEnded <-chan struct{}
	if s.envoy != nil {
		envoyEnded = s.envoy.Done()
	}
	select {
	case next := <-s.decisions:
		return next, nil
	case err := <-s.logFailed:
		return decision{}, err
	case <-s.server.Done():
		return decision{}, s.server.Ended()
	case <-envoyEnded:
		return decision{}, s.envoy.Ended()
	case <-ctx.Done():
		return decision{}, fmt.Errorf("waiting for the decision log: %w", ctx.Err())
	}
}
