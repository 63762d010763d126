// Package cli defines the commands. A command parses its flags, calls the
// package that does the work, and prints the result.
package cli

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/lib/version"
)

// Exit codes.
const (
	exitOK       = 0
	exitFailed   = 1
	exitBadInput = 2
)

// errFailed ends a command whose output has already shown a failed check or a denial.
var errFailed = errors.New("failed")

// failure marks an error that is no fault of the input, such as a PDP that is down.
type failure struct{ error }

// Main runs the command that the program's arguments name, and returns the exit code.
func Main() int {
	err := rootCommand().Execute()
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, errFailed):
		return exitFailed
	}
	fmt.Fprintln(os.Stderr, "authzen-pep:", err)
	if _, ok := errors.AsType[failure](err); ok {
		return exitFailed
	}
	return exitBadInput
}

func rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "authzen-pep",
		Short: "Put an AuthZEN policy decision point in front of any HTTP app",
		Example: `  authzen-pep demo
  authzen-pep learn access.log > rules.yaml
  PEP_PDP_URL=https://pdp.example.com authzen-pep serve`,
		Version:       version.Get().Version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	addCommands(root)
	return root
}
