package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/cli/proxyconfig"
	"github.com/authzen-pep/authzen-pep/internal/lib/suggest"
	"github.com/authzen-pep/authzen-pep/internal/server"
)

func proxyConfigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "proxy-config PROXY",
		Short: "Print the proxy's side for these rules",
		Long: `Print the proxy's configuration for these rules. Under ext_authz only the routes
whose rules read bodies are buffered, so print it again when those change. Under
--filter ext_proc the server asks for bodies itself, and no rule bears on it. The
same holds for --filter module, which runs the checks inside Envoy.`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var names []string
			for _, proxy := range cmd.Commands() {
				names = append(names, proxy.Name())
			}
			return fmt.Errorf("proxy-config needs the name of a proxy, one of %q", names)
		},
	}
	cmd.AddCommand(envoyConfigCommand(), istioConfigCommand(), envoyGatewayConfigCommand())
	return cmd
}

func envoyConfigCommand() *cobra.Command {
	options, upstreams := proxyconfig.EnvoyOptions{Warn: warnOfProxy}, []string(nil)
	cmd := &cobra.Command{
		Use:   "envoy",
		Short: "Print a whole Envoy bootstrap",
		Example: "  authzen-pep proxy-config envoy --listen :8080 --app app.internal:3000 > envoy.yaml\n  envoy -c envoy.yaml\n" +
			"  authzen-pep proxy-config envoy --rules rules/ --app shop=shop.internal:3000 --app blog=blog.internal:80",
	}
	setUpProxyCommand(cmd, &options.Timeout, func(env *config.Env, plan proxyconfig.Plan) ([]byte, error) {
		options.PEP = cmp.Or(options.PEP, env.GRPCAddr)
		if options.PEP == "" && !plan.Module() {
			return nil, errors.New("PEP_GRPC_ADDR is off; give --pep the address of the server's gRPC listener")
		}
		for _, upstream := range upstreams {
			if strings.Contains(upstream, "=") && !strings.HasPrefix(upstream, "unix:") {
				options.Apps = append(options.Apps, upstream)
			} else {
				options.App = upstream
			}
		}
		if plan.Module() && options.Module != "" {
			options.Module, _ = filepath.Abs(options.Module) // An empty result is reported as a missing flag.
		}
		warnOfTLS(env, "the cluster authzen_pep needs a transport_socket; see docs/guides/envoy.md")
		return proxyconfig.Envoy(plan, options)
	})
	cmd.Flags().StringVar(&options.Listen, "listen", "127.0.0.1:10000", "`address` on which Envoy takes requests")
	cmd.Flags().StringArrayVar(&upstreams, "app", []string{"127.0.0.1:8080"}, "`address` of the app, or NAME=ADDRESS for each app of a folder")
	cmd.Flags().StringVar(&options.PEP, "pep", "", "`address` of this server's gRPC listener (default: $PEP_GRPC_ADDR, else 127.0.0.1:9191)")
	cmd.Flags().IntVar(&options.TrustedHops, "trusted-hops", 0, "`number` of proxies in front of Envoy, whose X-Forwarded-For and X-Forwarded-Proto count")
	cmd.Flags().StringVar(&options.Module, "module", "", moduleUsage)
	cmd.Flags().StringVar(&options.Admin, "admin", "", "`address` of Envoy's admin interface (default: none)")
	return cmd
}

const moduleUsage = "the `file` from which Envoy loads the module, under --filter module"

const appNameUsage = "let only the rules of the app with this `name` judge the target's requests"

const pepServiceUsage = "this server's Service, as `NAME.NAMESPACE:PORT` (default: " + proxyconfig.DefaultService + ")"

func istioConfigCommand() *cobra.Command {
	options := proxyconfig.IstioOptions{Warn: warnOfProxy}
	cmd := &cobra.Command{
		Use:   "istio",
		Short: "Print Istio's extension provider and a CUSTOM policy",
		Long: `Print the entry for Istio's mesh configuration and a CUSTOM AuthorizationPolicy,
with an EnvoyFilter if any rule reads a body. For --filter ext_proc, print an
EnvoyFilter and a policy that denies whatever has not been through it.`,
		Example: `  authzen-pep proxy-config istio --only mesh
  authzen-pep proxy-config istio --only policy -n shop --selector app=orders --name shop | kubectl apply -f -
  authzen-pep proxy-config istio --only policy -n shop --gateway waypoint --service orders --name shop`,
	}
	setUpProxyCommand(cmd, &options.Timeout, func(env *config.Env, plan proxyconfig.Plan) ([]byte, error) {
		warnOfTLS(env, "Istio needs a DestinationRule that starts TLS; in a mesh, leave TLS to the mesh")
		return proxyconfig.Istio(plan, options)
	})
	flags := cmd.Flags()
	flags.StringVarP(&options.Namespace, "namespace", "n", "default", "`namespace` of what is to be protected")
	flags.StringVarP(&options.Selector, "selector", "l", "", "protect the pods with these `labels` (default: "+proxyconfig.DefaultSelector+")")
	flags.StringVar(&options.Gateway, "gateway", "", "protect all that passes the Gateway API gateway or the waypoint of this `name`")
	flags.StringVar(&options.Service, "service", "", "protect the Service of this `name`, at its waypoint")
	flags.StringVar(&options.Backend, "backend", "", "bind this Service, as `NAME.NAMESPACE`, to the app of --name at a gateway that has a policy already")
	flags.StringVar(&options.App, "name", "", appNameUsage)
	flags.StringVar(&options.PEP, "pep", "", pepServiceUsage)
	flags.BoolVar(&options.SamePod, "same-pod", false, "this server is a container of each protected pod")
	flags.StringVar(&options.Provider, "provider", "", "the provider's `name` (default: authzen-pep, or authzen-pep-local with --same-pod)")
	flags.StringVar(&options.Only, "only", "", "print one `part`: mesh, or policy for kubectl apply (default: both)")
	_ = cmd.RegisterFlagCompletionFunc("only", cobra.FixedCompletions([]string{"mesh", "policy"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func envoyGatewayConfigCommand() *cobra.Command {
	options := proxyconfig.EnvoyGatewayOptions{Warn: warnOfProxy}
	cmd := &cobra.Command{
		Use:     "envoy-gateway",
		Short:   "Print a SecurityPolicy for Envoy Gateway",
		Example: "  authzen-pep proxy-config envoy-gateway -n shop --gateway public | kubectl apply -f -",
	}
	setUpProxyCommand(cmd, &options.Timeout, func(env *config.Env, plan proxyconfig.Plan) ([]byte, error) {
		warnOfTLS(env, "the Service needs a BackendTLSPolicy; see docs/guides/kubernetes.md")
		if plan.ExtProc() && options.Timeout < server.CheckTimeout(env) {
			slog.Warn("Envoy Gateway cannot tell the server of --timeout under ext_proc, so a slow check may end in Envoy's own 504; keep it a second above PEP_PDP_TIMEOUT")
		}
		return proxyconfig.EnvoyGateway(plan, options)
	})
	cmd.Flags().StringVarP(&options.Namespace, "namespace", "n", "default", "`namespace` of the HTTPRoutes, and of the Gateway unless that states one")
	cmd.Flags().StringVar(&options.Gateway, "gateway", "eg", "the Gateway to protect, as `[NAMESPACE/]NAME`")
	cmd.Flags().StringVar(&options.Route, "route", "", "protect only the HTTPRoute of this `name`")
	cmd.Flags().StringVar(&options.App, "name", "", appNameUsage)
	cmd.Flags().StringVar(&options.PEP, "pep", "", pepServiceUsage)
	cmd.Flags().StringVar(&options.Module, "module", "", moduleUsage)
	return cmd
}

// setUpProxyCommand makes cmd read the environment and the rules, and print what
// write makes of them. It adds the flags that every proxy has.
func setUpProxyCommand(cmd *cobra.Command, timeout *time.Duration, write func(*config.Env, proxyconfig.Plan) ([]byte, error)) {
	addRulesFlag(cmd)
	cmd.Flags().DurationVar(timeout, "timeout", 0, "how long Envoy waits for a check (default: $PEP_PDP_TIMEOUT and one second)")
	filterName := cmd.Flags().String("filter", string(proxyconfig.ExtAuthz), "Envoy's `filter`: ext_authz, ext_proc for bodies on demand, or module to run inside Envoy")
	_ = cmd.RegisterFlagCompletionFunc("filter", cobra.FixedCompletions([]string{"ext_authz", "ext_proc", "module"}, cobra.ShellCompDirectiveNoFileComp))
	cmd.Args = noArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// An empty value, as from a script's unset variable, must not select the default target.
		for _, name := range []string{"selector", "gateway", "service", "route", "backend", "name"} {
			if flag := cmd.Flags().Lookup(name); flag != nil && flag.Changed && flag.Value.String() == "" {
				return fmt.Errorf("--%s is empty", name)
			}
		}
		filter, err := proxyconfig.ParseFilter(*filterName)
		if err != nil {
			return err
		}
		env, err := loadEnv(cmd)
		if err != nil {
			return err
		}
		loaded, err := appsBehindProxy(cmd, env, filter)
		if err != nil {
			return err
		}
		plan, err := proxyconfig.NewPlan(loaded, filter)
		if err != nil {
			return err
		}
		if !cmd.Flags().Changed("timeout") {
			*timeout = server.CheckTimeout(env)
		}
		text, err := write(env, plan)
		if err != nil {
			return err
		}
		if *timeout <= server.LongestPDPTimeout(env) {
			slog.Warn("--timeout is not above PEP_PDP_TIMEOUT, so the PDP will have less time than that")
		}
		warnOfShadow(env, loaded)
		_, err = cmd.OutOrStdout().Write(text)
		return err
	}
}

// appsBehindProxy returns the apps of the rules, or the one that --name gives.
func appsBehindProxy(cmd *cobra.Command, env *config.Env, filter proxyconfig.Filter) ([]*apps.App, error) {
	name, _ := cmd.Flags().GetString("name") // It is empty for a command without that flag.
	if strings.Contains(name, "/") && filter != proxyconfig.ExtAuthz {
		return nil, nil // The rules are an AccessRules in the cluster, and the output depends on none.
	}
	store, err := server.LoadRules(env)
	if err != nil {
		return nil, err
	}
	if name == "" {
		return store.Apps(), nil
	}
	var names []string
	for _, app := range store.Apps() {
		if app.Name == name {
			return []*apps.App{app}, nil
		}
		names = append(names, app.Name)
	}
	return nil, fmt.Errorf("--name is %q, which is no app of %s%s", name, env.Rules, suggest.Hint(name, names))
}

func warnOfProxy(message string) { slog.Warn(message) }

// warnOfShadow names the headers that shadow mode changes too.
func warnOfShadow(env *config.Env, loaded []*apps.App) {
	for _, app := range loaded {
		if names := app.Rules.Headers(); len(names) > 0 && (env.Mode == "shadow" || app.Rules.MayShadow()) {
			slog.Warn("in shadow mode too, a client's own copy of a header that the rules set never reaches the app", "app", app.Name, "headers", strings.Join(names, ", "))
		}
	}
}

func warnOfTLS(env *config.Env, consequence string) {
	if env.TLSCertFile != "" {
		slog.Warn("PEP_TLS_CERT_FILE is set, so " + consequence)
	}
}
