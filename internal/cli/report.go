package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/report"
)

type reportFlags struct {
	html, since string
	limit       int
	minRequests int64
}

func reportCommand() *cobra.Command {
	var flags reportFlags
	cmd := &cobra.Command{
		Use:   "report LOG...",
		Short: "Show from decision logs who would be locked out",
		Long: `Report reads decision logs, and shows what enforcement would do: who would be
locked out, by rule and subject; what no rule covers; which rules look ready to
enforce; and, given the rules, which were never used.

Logs may be plain or gzip, and "-" is standard input.`,
		Example: `  authzen-pep report decisions.log
  authzen-pep report --rules rules.yaml --since 24h --html report.html decisions.log*
  kubectl logs deploy/authzen-pep | authzen-pep report --json -`,
		RunE: flags.run,
	}
	addRulesFlag(cmd)
	cmd.Flags().StringVar(&flags.html, "html", "", "also write the report to this `file`, as one page with charts")
	addJSONFlag(cmd)
	cmd.Flags().StringVar(&flags.since, "since", "", "take only the requests since this `time`: 24h, 7d, 2026-01-31 or 2026-01-31T09:00:00Z")
	cmd.Flags().IntVar(&flags.limit, "limit", 10, "print at most `n` rows of each list; 0 prints all")
	cmd.Flags().Int64Var(&flags.minRequests, "min-requests", 20, "call a rule ready once it has passed `n` requests and would refuse none")
	return cmd
}

func (f *reportFlags) run(cmd *cobra.Command, logs []string) error {
	if f.limit < 0 || f.minRequests < 0 {
		return errors.New("--limit and --min-requests cannot be negative")
	}
	since, err := parseSince(f.since)
	if err != nil {
		return err
	}
	if err := checkPageFile(f.html); err != nil {
		return err
	}
	rules, err := knownRules(cmd)
	if err != nil {
		return err
	}
	tally := report.NewTally(report.Options{Since: since, MinRequests: f.minRequests, Rules: rules, Limit: f.limit})
	if err := readDecisions(cmd, logs, tally.Add); err != nil {
		return err
	}
	result := tally.Report()
	if result.Requests == 0 {
		return fmt.Errorf("no request was logged since %s; give an earlier --since", since.UTC().Format(time.RFC3339))
	}
	if f.html != "" {
		if err := writePage(f.html, result); err != nil {
			return fmt.Errorf("--html: %w", err)
		}
	}
	return printResult(cmd, result, false)
}

func parseSince(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if ago, err := time.ParseDuration(text); err == nil && ago > 0 {
		return time.Now().Add(-ago), nil
	}
	if count, found := strings.CutSuffix(text, "d"); found {
		if days, err := strconv.ParseUint(count, 10, 16); err == nil && days > 0 {
			return time.Now().AddDate(0, 0, -int(days)), nil
		}
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if since, err := time.Parse(layout, text); err == nil {
			return since, nil
		}
	}
	return time.Time{}, fmt.Errorf("--since: %q is not a length of time such as 90m, 48h or 7d, a day such as 2026-01-31, or a time such as 2026-01-31T09:00:00Z", text)
}

// knownRules lists the rules in force, or returns nil if there are none at hand.
func knownRules(cmd *cobra.Command) ([]report.Known, error) {
	store, err := optionalRules(cmd, "unused rules are not listed")
	if store == nil {
		return nil, err
	}
	known := []report.Known{}
	for _, a := range store.Apps() {
		for _, rule := range a.Rules.All() {
			known = append(known, report.Known{App: a.Name, Name: rule.Name, Position: rule.Position.String()})
		}
	}
	return known, nil
}

// checkPageFile keeps "--html *.log" from overwriting the first of the logs.
func checkPageFile(name string) error {
	if info, err := os.Stat(name); err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil // Nothing would be lost, and writing reports any other problem.
	}
	file, err := os.Open(name)
	if err != nil {
		return fmt.Errorf("--html: %w", err)
	}
	defer file.Close()
	start, err := io.ReadAll(io.LimitReader(file, int64(len(report.PageStart))))
	if err == nil && !bytes.EqualFold(start, []byte(report.PageStart)) {
		return fmt.Errorf("--html: %s exists and is not a web page, so it is left alone; name another file, as in --html report.html", name)
	}
	return err
}

func writePage(name string, result *report.Report) error {
	var page bytes.Buffer
	if err := result.WriteHTML(&page); err != nil {
		return err
	}
	return os.WriteFile(name, page.Bytes(), 0o666) //nolint:gosec // The page is for sharing, so the umask decides.
}
