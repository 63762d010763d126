package cli

import (
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

const jsonFlag = "json"

// result is what a command prints. With --json it is marshalled, and otherwise it writes its text.
type result interface {
	WriteText(w io.Writer) error
}

func addJSONFlag(cmd *cobra.Command) { cmd.Flags().Bool(jsonFlag, false, "print the result as JSON") }

func warn(cmd *cobra.Command, text string) {
	cmd.PrintErrln(terminal.StyleFor(cmd.ErrOrStderr()).Yellow("warning:"), text)
}

// printResult prints r, and ends the command with status 1 if it failed.
func printResult(cmd *cobra.Command, r result, failed bool) error {
	var err error
	if asJSON, _ := cmd.Flags().GetBool(jsonFlag); asJSON {
		out := jsontext.NewEncoder(cmd.OutOrStdout(), jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true))
		err = json.MarshalEncode(out, r, json.Deterministic(true))
	} else {
		err = r.WriteText(cmd.OutOrStdout())
	}
	switch {
	case err != nil:
		return failure{err}
	case failed:
		return errFailed
	}
	return nil
}
