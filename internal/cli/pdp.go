package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/cedarpdp"
)

func pdpCommand() *cobra.Command {
	var policies, entities, addr string
	cmd := &cobra.Command{
		Use:   "pdp --policies FILE",
		Short: "Run a small Cedar PDP, for trying things out",
		Long: `Run a small policy decision point that speaks AuthZEN 1.0 and decides by Cedar
policies: evaluations, batches, searches and metadata. It has no TLS and
authenticates nobody.`,
		Example: "  authzen-pep pdp --policies policies.cedar --entities entities.json --addr 127.0.0.1:8181",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if policies == "" {
				return errors.New("--policies must name a file of Cedar policies")
			}
			handler, err := cedarpdp.Load(policies, entities)
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			return servePDP(ctx, addr, handler)
		},
	}
	cmd.Flags().StringVar(&policies, "policies", "", "`file` of Cedar policies")
	cmd.Flags().StringVar(&entities, "entities", "", "`file` of entities in Cedar's JSON form")
	cmd.Flags().StringVar(&addr, "addr", "127.0.0.1:8181", "`host:port` to listen on")
	return cmd
}

func servePDP(ctx context.Context, addr string, handler http.Handler) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return fmt.Errorf("%w; give --addr a free host:port", err)
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	ended := make(chan error, 1)
	go func() { ended <- panics.Try(nil, "serving", func() error { return server.Serve(listener) }) }()
	slog.Info("listening", "url", "http://"+listener.Addr().String())
	select {
	case err := <-ended:
		return failure{err}
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	_ = server.Shutdown(drain) // what has not finished by then is cut off
	return nil
}
