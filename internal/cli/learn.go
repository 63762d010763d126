package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/learn"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
)

func learnCommand() *cobra.Command {
	var host string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "learn LOG...",
		Short: "Draft rules from access logs or decision logs",
		Long: `Learn drafts a rules file from the requests in logs, and prints it.

It reads the access logs of Envoy, Istio, nginx and Apache, as text or JSON, and
decision logs; plain or gzip; "-" is standard input. Ids become parameters, static
files are gathered, and 404s are left out. The draft is in shadow mode and makes
nothing public.`,
		Example: `  authzen-pep learn /var/log/nginx/access.log* > rules.yaml
  kubectl logs deploy/shop -c istio-proxy | authzen-pep learn --host shop.example.com -`,
		RunE: func(cmd *cobra.Command, logs []string) error {
			learner, err := learn.New(host)
			if err != nil {
				return fmt.Errorf("--host: %w", err)
			}
			err = readLogs(cmd, logs, &logread.Reader{}, func(e *logread.Entry) error {
				learner.Add(e)
				return nil
			})
			if err != nil {
				return err
			}
			return printDraft(cmd, learner, asJSON)
		},
	}
	cmd.Flags().StringVar(&host, "host", "", "take only the requests for this host, and name it in the draft")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the draft as JSON, without comments")
	return cmd
}

func printDraft(cmd *cobra.Command, learner *learn.Learner, asJSON bool) error {
	draft, err := learner.Draft()
	if err != nil {
		return err
	}
	text := draft.YAML()
	if asJSON {
		if text, err = draft.JSON(); err != nil {
			return failure{err}
		}
	}
	if _, err := cmd.OutOrStdout().Write(text); err != nil {
		return failure{err}
	}
	cmd.PrintErrln("Drafted " + draft.Summary() + ".")
	return nil
}
