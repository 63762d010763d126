package cli

import (
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/config"
)

const rulesFlag = "rules"

// addRulesFlag gives a command the --rules flag, which [loadEnv] honours.
func addRulesFlag(cmd *cobra.Command) {
	cmd.Flags().String(rulesFlag, "", "a rules `file`, or a folder of them (default: $PEP_RULES, else rules.yaml)")
	_ = cmd.MarkFlagFilename(rulesFlag, "yaml", "yml", "json") // It fails only for an unknown flag.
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
