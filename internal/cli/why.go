package cli

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/cli/why"
)

func whyCommand() *cobra.Command {
	var subject string
	cmd := &cobra.Command{
		Use:   "why REQUEST_ID LOG...",
		Short: "Tell the story of one request, or of one caller's refusals",
		Long: `Why finds a request in decision logs by its id, which every refusal shows the
caller. It prints the rule, the questions, the PDP's reason, the age of a cached
answer, and what to do next. With --subject in place of the id, it does so for
each kind of refusal that one caller got. It needs no PDP.

It exits with 1 if the logs have no such request or caller.`,
		Example: `  authzen-pep why 5f0c7c1e-8a53-4b0e-9d2c-3f6f1b7a9e10 decisions.log*
  kubectl logs deploy/authzen-pep | authzen-pep why --subject alice -`,
		RunE: func(cmd *cobra.Command, args []string) error {
			bySubject := cmd.Flags().Changed("subject")
			if bySubject && subject == "" || !bySubject && (len(args) == 0 || strings.TrimSpace(args[0]) == "") {
				return errors.New("give a request id or --subject NAME, and then the logs, as in: authzen-pep why --subject alice decisions.log")
			}
			rules, err := optionalRules(cmd, "the rule's place is not shown")
			if err != nil {
				return err
			}
			if bySubject {
				return runWhy(cmd, why.BySubject(subject, rules), args)
			}
			return runWhy(cmd, why.ByID(strings.TrimSpace(args[0]), rules), args[1:])
		},
	}
	cmd.Flags().StringVar(&subject, "subject", "", "tell of the refusals of the caller with this `id`")
	addRulesFlag(cmd)
	addJSONFlag(cmd)
	return cmd
}

// logSearch looks for a request or a caller in decision logs.
type logSearch interface {
	result
	Add(*logread.Entry) error
	Finish() error
}

func runWhy(cmd *cobra.Command, search logSearch, logs []string) error {
	if err := readDecisions(cmd, logs, search.Add); err != nil {
		return err
	}
	if err := search.Finish(); err != nil {
		return failure{err}
	}
	return printResult(cmd, search, false)
}
