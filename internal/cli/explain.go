package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/explain"
	"github.com/authzen-pep/authzen-pep/internal/trial"
)

func explainCommand() *cobra.Command {
	var (
		request requestFlags
		ask     bool
	)
	cmd := &cobra.Command{
		Use:   "explain METHOD URL",
		Short: "Show the rule, the questions and the headers for one request",
		Long: `Explain puts one request through the server's own pipeline, and shows the rule
that it gets, why the others lost, the questions for the PDP and the headers.
The URL may be just a path. No obligation is carried out.

It exits with 1 if the request is refused, or would be outside shadow mode.`,
		Example: `  authzen-pep explain GET /documents/7 --claims '{"sub": "alice"}'
  authzen-pep explain POST https://wiki.example.com/doku.php -d do=save -b "$COOKIE" --ask`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 {
				return errors.New("give a method and a URL, as in: authzen-pep explain GET /documents/7")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			spec, err := request.spec(cmd, args[0], args[1])
			if err != nil {
				return err
			}
			judge, err := newJudge(cmd)
			if err != nil {
				return err
			}
			defer judge.Close()
			outcome, err := judge.Try(cmd.Context(), spec, ask)
			if err != nil {
				return err
			}
			explanation, err := explain.Of(outcome)
			if err != nil {
				return failure{err}
			}
			return printResult(cmd, explanation, explanation.Refused())
		},
	}
	request.add(cmd.Flags())
	cmd.Flags().BoolVar(&ask, "ask", false, "ask the PDP at PEP_PDP_URL too")
	addRulesFlag(cmd)
	addJSONFlag(cmd)
	return cmd
}

func newJudge(cmd *cobra.Command) (*trial.Judge, error) {
	env, err := loadEnv(cmd)
	if err != nil {
		return nil, err
	}
	return trial.NewJudge(env)
}
