package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/dryrun"
)

func testCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "test FILE...",
		Short: "Run tables of requests with their expected rule, questions or outcome",
		Long: `Test puts each request of the tables through the server's own pipeline, and shows
how it differs from what is expected. A table looks like this:

  version: 1
  tests:
    - request: GET /documents/7
      claims: {sub: alice}
      expect:
        rule: read-document
        evaluations:
          - resource: {type: document, id: "7"}

The PDP at PEP_PDP_URL is asked only where "code" or "passes" is expected and
depends on it. It exits with 1 if a test fails.`,
		Example: `  authzen-pep test --rules rules.yaml tests/*.yaml`,
		RunE: func(cmd *cobra.Command, files []string) error {
			cases, err := readTables(files)
			if err != nil {
				return err
			}
			judge, err := newJudge(cmd)
			if err != nil {
				return err
			}
			defer judge.Close()
			var report dryrun.Report
			for _, c := range cases {
				result, err := c.Run(cmd.Context(), judge)
				if err != nil {
					return err
				}
				report.Add(result)
			}
			return printResult(cmd, &report, report.Failed > 0)
		},
	}
	addRulesFlag(cmd)
	addJSONFlag(cmd)
	return cmd
}

func readTables(files []string) (cases []dryrun.Case, err error) {
	if len(files) == 0 {
		return nil, errors.New("give at least one table; see 'authzen-pep test --help'")
	}
	for _, file := range files {
		more, fileErr := dryrun.ReadTable(file)
		cases, err = append(cases, more...), errors.Join(err, fileErr)
	}
	return cases, err
}
