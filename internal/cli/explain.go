package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/dryrun"
)

func explainCommand() *cobra.Command {
	var (
		method  string
		request requestFlags
		ask     bool
	)
	cmd := &cobra.Command{
		Use:   "explain METHOD URL",
		Short: "Show the rule, the questions and the headers for one request",
		Long: `Explain puts one request through the server's own pipeline, and shows the rule
that it gets, why the others lost, the questions for the PDP and the headers.
The URL may be just a path. It takes curl's usual flags, but --json is about
the output. No obligation is carried out.

It exits with 1 if the request is refused, or would be outside shadow mode.`,
		Example: `  authzen-pep explain GET /documents/7 --claims '{"sub": "alice"}'
  authzen-pep explain POST https://wiki.example.com/doku.php -d do=save -b "$COOKIE" --ask
  authzen-pep explain -X DELETE https://docs.example.com/documents/7 -H "Authorization: Bearer $TOKEN"`,
		ValidArgsFunction: func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(args) > 0 {
				return nil, cobra.ShellCompDirectiveNoFileComp
			}
			return []string{"GET", "POST", "PUT", "PATCH", "DELETE"}, cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) == 2 && method == "":
				method = args[0]
			case len(args) != 1 || !strings.ContainsAny(args[0], "/.:") || strings.Contains(args[0], " /"):
				return errors.New("give a method and a URL, as in: authzen-pep explain GET /documents/7")
			}
			spec, err := request.spec(cmd, method, args[len(args)-1])
			if err != nil {
				return err
			}
			judge, err := newJudge(cmd)
			if err != nil {
				return err
			}
			defer judge.Close()
			if err := judge.CheckReplies(spec); err != nil {
				return fmt.Errorf("--lookup: %w", err)
			}
			outcome, err := judge.Try(cmd.Context(), spec, ask)
			if err != nil {
				return err
			}
			explanation := dryrun.Explain(outcome)
			return printResult(cmd, explanation, explanation.Refused())
		},
	}
	cmd.Flags().StringVarP(&method, "request", "X", "", "the `method`, if none comes before the URL (default: GET, or POST with a body)")
	request.add(cmd)
	cmd.Flags().BoolVar(&ask, "ask", false, "ask the PDP at PEP_PDP_URL too")
	addRulesFlag(cmd)
	addJSONFlag(cmd)
	return cmd
}

func newJudge(cmd *cobra.Command) (*dryrun.Judge, error) {
	env, err := loadEnv(cmd)
	if err != nil {
		return nil, err
	}
	return dryrun.NewJudge(env)
}
