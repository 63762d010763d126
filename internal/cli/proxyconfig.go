package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/app"
	"github.com/authzen-pep/authzen-pep/internal/proxyconfig"
)

func proxyConfigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "proxy-config PROXY",
		Short: "Print the proxy's side for these rules",
		Long: `Print the proxy's configuration for these rules. Only the routes whose rules
read bodies are buffered, so print it again when those change.`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var names []string
			for _, proxy := range cmd.Commands() {
				names = append(names, proxy.Name())
			}
			return fmt.Errorf("proxy-config needs the name of a proxy, one of %q", names)
		},
	}
	cmd.AddCommand(envoyConfigCommand())
	return cmd
}

func envoyConfigCommand() *cobra.Command {
	var options proxyconfig.EnvoyOptions
	cmd := &cobra.Command{
		Use:     "envoy",
		Short:   "Print a whole Envoy bootstrap",
		Example: "  authzen-pep proxy-config envoy --listen :8080 --app app.internal:3000 > envoy.yaml\n  envoy -c envoy.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			env, plan, err := loadProxyPlan(cmd)
			if err != nil {
				return err
			}
			if options.PEP = cmp.Or(options.PEP, env.GRPCAddr); options.PEP == "" {
				return errors.New("PEP_GRPC_ADDR is off; give --pep the address of the server's gRPC listener")
			}
			if env.TLSCertFile != "" {
				slog.Warn("PEP_TLS_CERT_FILE is set, so the cluster authzen_pep needs a transport_socket; see docs/envoy.md")
			}
			options.Timeout = cmp.Or(options.Timeout, env.PDPTimeout+time.Second)
			bootstrap, err := proxyconfig.Envoy(plan, options)
			if err != nil {
				return err
			}
			_, err = cmd.OutOrStdout().Write(bootstrap)
			return err
		},
	}
	addRulesFlag(cmd)
	cmd.Flags().StringVar(&options.Listen, "listen", "127.0.0.1:10000", "`address` on which Envoy takes requests")
	cmd.Flags().StringVar(&options.App, "app", "127.0.0.1:8080", "`address` of the app")
	cmd.Flags().StringVar(&options.PEP, "pep", "", "`address` of this server's gRPC listener (default: $PEP_GRPC_ADDR, else 127.0.0.1:9191)")
	cmd.Flags().StringVar(&options.Admin, "admin", "", "`address` of Envoy's admin interface (default: none)")
	cmd.Flags().DurationVar(&options.Timeout, "timeout", 0, "how long Envoy waits for a check (default: $PEP_PDP_TIMEOUT and one second)")
	return cmd
}

// loadProxyPlan reads the environment and the rules, for any proxy's command.
func loadProxyPlan(cmd *cobra.Command) (*config.Env, proxyconfig.Plan, error) {
	env, err := loadEnv(cmd)
	if err != nil {
		return nil, proxyconfig.Plan{}, err
	}
	store, err := app.LoadRules(env)
	if err != nil {
		return nil, proxyconfig.Plan{}, err
	}
	plan, err := proxyconfig.NewPlan(store.Apps(), env.MaxBody)
	return env, plan, err
}
