package cli

import (
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
	"github.com/authzen-pep/authzen-pep/internal/server"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

const rulesFlag = "rules"

// addRulesFlag gives a command the --rules flag, which [loadEnv] honours.
func addRulesFlag(cmd *cobra.Command) {
	cmd.Flags().String(rulesFlag, "", "a rules `file`, or a folder of them (default: $PEP_RULES, else rules.yaml)")
	_ = cmd.MarkFlagFilename(rulesFlag, "yaml", "yml", "json") // It fails only for an unknown flag.
}

// optionalRules loads the rules for a command that can do without. If the user named
// none and the default file does not load, it returns nil and warns of what is lost.
func optionalRules(cmd *cobra.Command, lost string) (*apps.Store, error) {
	env, err := loadEnv(cmd)
	if err != nil {
		return nil, err
	}
	store, err := server.LoadRules(env)
	if err == nil {
		return store, nil
	}
	if cmd.Flags().Changed(rulesFlag) || os.Getenv("PEP_RULES") != "" {
		return nil, err
	}
	if _, err := os.Stat(env.Rules); err == nil {
		warn(cmd, env.Rules+" does not load, so "+lost+"; see 'authzen-pep check'")
	}
	return nil, nil
}

// loadEnv reads the environment for a running command, and sends the program's
// own log to the command's stderr at PEP_LOG_LEVEL.
func loadEnv(cmd *cobra.Command) (*config.Env, error) {
	env, err := config.LoadEnv()
	if err != nil {
		return nil, err
	}
	if flag := cmd.Flags().Lookup(rulesFlag); flag != nil && flag.Value.String() != "" {
		env.Rules = flag.Value.String()
	}
	slog.SetDefault(slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: env.LogLevel})))
	for _, warning := range env.Warnings {
		slog.Warn(warning)
	}
	return env, nil
}

// withPDP calls use with the environment and a client for its PDP, which it then closes.
func withPDP(cmd *cobra.Command, use func(*config.Env, *pdpclient.Client) error) error {
	env, err := loadEnv(cmd)
	if err != nil {
		return err
	}
	name, err := chosenPDP(cmd, env)
	if err != nil {
		return err
	}
	return withNamedPDP(env, name, use)
}

const pdpFlag = "pdp"

func addPDPFlag(cmd *cobra.Command) {
	cmd.Flags().String(pdpFlag, "", "ask the PDP of this `name` in $PEP_PDPS")
}

// chosenPDP returns the name that --pdp gives, which is empty for the default PDP.
func chosenPDP(cmd *cobra.Command, env *config.Env) (string, error) {
	switch name, _ := cmd.Flags().GetString(pdpFlag); {
	case name == "" || name == tenant.DefaultPDP:
		return "", nil
	case slices.Contains(env.PDPs, name):
		return name, nil
	default:
		return "", fmt.Errorf("--pdp is %q, which is not in PEP_PDPS", name)
	}
}

func withNamedPDP(env *config.Env, name string, use func(*config.Env, *pdpclient.Client) error) error {
	env = env.ForPDP(name)
	pdp, err := server.NewPDP(env)
	if err != nil {
		return err
	}
	defer pdp.Close()
	return use(env, pdp)
}
