package cli

import (
	"errors"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/lib/logbuffer"
	"github.com/authzen-pep/authzen-pep/internal/server"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server that a proxy asks about each request",
		Long: `Run the server that a proxy asks about each request.

It is set up by PEP_* environment variables, of which only PEP_PDP_URL is
required; docs/reference/settings.md lists them. By default it answers Envoy on
127.0.0.1:9191, and probes and metrics on 127.0.0.1:9192.

Rules reload when they change, and on SIGHUP. SIGTERM turns the server unready
and drains it after PEP_SHUTDOWN_DELAY; SIGINT drains it at once.`,
		Example: "  PEP_PDP_URL=https://pdp.example.com authzen-pep serve --rules rules.yaml",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// No check, probe or shutdown may wait for the reader of standard error.
			stderr := logbuffer.New(cmd.ErrOrStderr())
			defer stderr.Flush(time.Second)
			cmd.SetErr(stderr)
			env, err := loadEnv(cmd)
			if err != nil {
				return err
			}
			if err = server.Serve(cmd.Context(), env, slog.Default()); errors.Is(err, server.ErrListen) {
				return failure{err}
			}
			return err
		},
	}
	addRulesFlag(cmd)
	return cmd
}
