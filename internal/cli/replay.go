package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/cli/replay"
	"github.com/authzen-pep/authzen-pep/internal/server"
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
			result, err := replayLogs(cmd, logs, concurrency)
			if err != nil {
				return err
			}
			return printResult(cmd, result, result.Changed+result.Failed > 0)
		},
	}
	cmd.Flags().IntVar(&concurrency, "concurrency", 8, "have at most `n` questions at the PDP at once")
	addJSONFlag(cmd)
	return cmd
}

// replayLogs returns what it has, with the failures counted, if the PDP goes down.
func replayLogs(cmd *cobra.Command, logs []string, concurrency int) (*replay.Result, error) {
	env, err := loadEnv(cmd)
	if err != nil {
		return nil, err
	}
	pdp, err := server.NewPDP(env)
	if err != nil {
		return nil, err
	}
	defer pdp.Close()
	run := replay.New(pdp, concurrency)
	err = readLogs(cmd, logs, &logread.Reader{DecisionsOnly: true}, func(e *logread.Entry) error {
		return run.Add(cmd.Context(), e)
	})
	result := run.Finish()
	if errors.Is(err, replay.ErrDown) {
		return result, nil
	}
	return result, err
}
