package cli

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/cli/replay"
	"github.com/authzen-pep/authzen-pep/internal/server"
)

const maxReplayConcurrency = 256

func replayCommand() *cobra.Command {
	var concurrency int
	var old string
	cmd := &cobra.Command{
		Use:   "replay LOG...",
		Short: "Try another policy or other rules on logged requests, and list what changes",
		Long: `Replay asks the PDP at PEP_PDP_URL the questions in decision logs, and lists those
whose decision is no longer the logged one. Use it to try a new policy or another
PDP on real traffic. A repeated question is asked once, and one with redacted
values is skipped. The question of an app with another PDP goes to that one.

With --rules it needs no PDP. It runs the logged requests through those rules, and
lists the ones whose rule, access or questions change: first those that become
public or lose their rule. Where that depends on something that the log lacks,
such as a header, it says so.

It exits with 1 if anything changed, or a question got no answer.`,
		Example: `  PEP_PDP_URL=https://pdp.staging.example.com authzen-pep replay decisions.log
  authzen-pep replay --concurrency 32 --json decisions.log.*.gz
  authzen-pep replay --rules new.yaml decisions.log`,
		RunE: func(cmd *cobra.Command, logs []string) error {
			if concurrency < 1 || concurrency > maxReplayConcurrency {
				return fmt.Errorf("--concurrency must be from 1 to %d", maxReplayConcurrency)
			}
			switch flags := cmd.Flags(); {
			case flags.Changed(rulesFlag):
				return tryRules(cmd, old, logs)
			case flags.Changed("old"):
				return errors.New("--old goes with --rules, which names the rules to try")
			}
			return replayLogs(cmd, concurrency, logs)
		},
	}
	cmd.Flags().IntVar(&concurrency, "concurrency", 8, "have at most `n` questions at the PDP at once")
	cmd.Flags().String(rulesFlag, "", "ask no PDP, and try the rules of this `file` or folder")
	cmd.Flags().StringVar(&old, "old", "", "the `file` or folder of the rules that judged the requests (default: $PEP_RULES, else rules.yaml, if the log names their version)")
	cmd.Flags().String(pdpFlag, "", "replay only the questions of the PDP of this `name` in $PEP_PDPS, or of default")
	cmd.MarkFlagsMutuallyExclusive(rulesFlag, pdpFlag)
	addJSONFlag(cmd)
	return cmd
}

// replayLogs prints the result so far, with the failures counted, if the PDP goes down.
func replayLogs(cmd *cobra.Command, concurrency int, logs []string) error {
	env, err := loadEnv(cmd)
	if err != nil {
		return err
	}
	name, err := chosenPDP(cmd, env)
	if err != nil {
		return err
	}
	names, onlyOne := server.PDPNames(env), cmd.Flags().Changed(pdpFlag)
	if onlyOne {
		names = []string{name}
	}
	pdps := map[string]authzen.Evaluator{}
	for _, name := range names {
		pdp, err := server.NewPDP(env.ForPDP(name))
		if err != nil {
			return err
		}
		defer pdp.Close()
		pdps[name] = pdp
	}
	run := replay.New(func(name string) (authzen.Evaluator, error) {
		if pdps[name] == nil && !onlyOne {
			return nil, fmt.Errorf("the log has questions for the PDP %.100q, which is not set; set it as the server has it, or choose another with --pdp",
				cmp.Or(name, tenant.DefaultPDP))
		}
		return pdps[name], nil
	}, concurrency)
	err = readDecisions(cmd, logs, func(e *logread.Entry) error {
		return run.Add(cmd.Context(), e)
	})
	result := run.Finish()
	if err != nil && !errors.Is(err, replay.ErrDown) {
		return err
	}
	return printResult(cmd, result, result.Changed+result.Failed > 0)
}

func tryRules(cmd *cobra.Command, oldPath string, logs []string) error {
	if path, _ := cmd.Flags().GetString(rulesFlag); path == "" {
		return errors.New("--rules must name the rules to try")
	}
	env, err := loadEnv(cmd)
	if err != nil {
		return err
	}
	rules, err := server.LoadRules(env)
	if err != nil {
		return err
	}
	defer rules.Close()
	if env, err = config.LoadEnv(); err != nil { // This one has the rules in force.
		return err
	}
	env.Rules = cmp.Or(oldPath, env.Rules)
	old, err := server.LoadRules(env)
	switch {
	case err == nil:
		defer old.Close()
	case oldPath != "":
		return fmt.Errorf("--old: %w", err)
	default:
		old = nil
	}
	trial := replay.NewTrial(rules, old, oldPath != "")
	if err := readDecisions(cmd, logs, trial.Add); err != nil {
		return err
	}
	result := trial.Finish()
	if oldPath != "" && result.WithOld == 0 && result.Unchanged < result.Requests {
		warn(cmd, "the log names other versions than that of "+oldPath+", so --old was not used")
	}
	return printResult(cmd, result, result.Changed > 0)
}
