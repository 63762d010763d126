package cli

import (
	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/check"
)

func checkCommand() *cobra.Command {
	var online bool
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Load the rules, and print every error and likely mistake",
		Long: `Check loads the rules as the server would, and prints every error. It also warns
of likely mistakes: rules that no request can reach, methods that fall to a
public rule, questions that can never be cached, and several issuers where
nothing reads token.iss.

It exits with 1 if there is an error. Warnings do not change that.`,
		Example: `  authzen-pep check --rules rules/
  PEP_PDP_URL=https://pdp.example.com authzen-pep check --online`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			env, err := loadEnv(cmd)
			if err != nil {
				return err
			}
			report, err := check.Run(cmd.Context(), env, online)
			if err != nil {
				return err
			}
			return printResult(cmd, report, !report.OK)
		},
	}
	cmd.Flags().BoolVar(&online, "online", false, "also try the PDP at PEP_PDP_URL, and each issuer and identity endpoint")
	addRulesFlag(cmd)
	addJSONFlag(cmd)
	return cmd
}
