package cli

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/demo"
)

func demoCommand() *cobra.Command {
	var once bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show a permit and a denial behind a real Envoy",
		Long: `Start a token issuer, a Cedar PDP, a sample app, this server and Envoy, all on
loopback. Show a few requests, then wait for yours.

Envoy is ENVOY_BIN, else the envoy on PATH. Without one, the demo sends the same
checks over gRPC itself.`,
		Example: "  authzen-pep demo\n  ENVOY_BIN=/opt/envoy/bin/envoy authzen-pep demo --once",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			if err := demo.Run(ctx, cmd.OutOrStdout(), once); err != nil {
				return failure{err}
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&once, "once", false, "exit after the sample requests")
	return cmd
}
