package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/cli/replay"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

const maxReplayConcurrency = 256

func replayCommand() *cobra.Command {
	var concurrency int
	cmd := &cobra.Command{
		Use:   "replay LOG...",
		Short: "Ask logged questions again, and list the decisions that changed",
		Long: `Replay asks the PDP at PEP_PDP_URL the questions in decision logs, and lists those
whose decision is no longer the logged one. Use it to try a new policy or another
PDP on real traffic. A repeated question is asked once, and one with redacted
values is skipped.

It exits with 1 if a decision changed, or a question got no answer.`,
		Example: `  PEP_PDP_URL=https://pdp.staging.example.com authzen-pep replay decisions.log
  authzen-pep replay --concurrency 32 --json decisions.log.*.gz`,
		RunE: func(cmd *cobra.Command, logs []string) error {
			if concurrency < 1 || concurrency > maxReplayConcurrency {
				return fmt.Errorf("--concurrency must be from 1 to %d", maxReplayConcurrency)
			}
			return withPDP(cmd, func(_ *config.Env, pdp *pdpclient.Client) error {
				return replayLogs(cmd, replay.New(pdp, concurrency), logs)
			})
		},
	}
	cmd.Flags().IntVar(&concurrency, "concurrency", 8, "have at most `n` questions at the PDP at once")
	addJSONFlag(cmd)
	return cmd
}

// replayLogs prints the result so far, with the failures counted, if the PDP goes down.
func replayLogs(cmd *cobra.Command, run *replay.Replay, logs []string) error {
	err := readLogs(cmd, logs, &logread.Reader{DecisionsOnly: true}, func(e *logread.Entry) error {
		return run.Add(cmd.Context(), e)
	})
	result := run.Finish()
	if err != nil && !errors.Is(err, replay.ErrDown) {
		return err
	}
	return printResult(cmd, result, result.Changed+result.Failed > 0)
}
