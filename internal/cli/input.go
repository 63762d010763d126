package cli

import (
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/ask"
	"github.com/authzen-pep/authzen-pep/internal/cli/logread"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

// readDocument reads the one file, or else standard input, and returns its name too.
func readDocument(cmd *cobra.Command, files []string) (_ ask.Document, name string, _ error) {
	input, name := cmd.InOrStdin(), "standard input"
	if len(files) == 0 && terminal.Interactive(input) {
		return ask.Document{}, "", fmt.Errorf("name a JSON file, or pipe one in; see '%s --help'", cmd.CommandPath())
	}
	if len(files) > 0 && files[0] != "-" {
		file, err := os.Open(files[0])
		if err != nil {
			return ask.Document{}, "", err
		}
		defer file.Close()
		input, name = file, files[0]
	}
	document, err := ask.Read(input)
	if err != nil {
		return ask.Document{}, "", fmt.Errorf("%s: %w", name, err)
	}
	if unsent := document.Unsent(); len(unsent) > 0 {
		slog.Warn("these members are not sent; an entity's own belong in its properties", "members", unsent)
	}
	return document, name, nil
}

// readLogs reads the logs that a command's arguments name, or else its input if
// that is not a terminal. Progress and skipped lines go to stderr.
func readLogs(cmd *cobra.Command, logs []string, reader *logread.Reader, visit func(*logread.Entry) error) error {
	if len(logs) == 0 {
		if terminal.Interactive(cmd.InOrStdin()) {
			return fmt.Errorf("name a log file, or pipe one in; see '%s --help'", cmd.CommandPath())
		}
		logs = []string{logread.Stdin}
	}
	reader.Input, reader.Progress = cmd.InOrStdin(), terminal.NewProgress(cmd.ErrOrStderr())
	if err := reader.Read(logs, visit); err != nil {
		return err
	}
	if warning := reader.Warning(); warning != "" {
		warn(cmd, warning)
	}
	return nil
}

// readDecisions is [readLogs] for decision logs alone.
func readDecisions(cmd *cobra.Command, logs []string, visit func(*logread.Entry) error) error {
	return readLogs(cmd, logs, &logread.Reader{DecisionsOnly: true}, visit)
}
