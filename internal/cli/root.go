// Package cli defines the commands. A command parses its flags, calls the
// package that does the work, and prints the result.
package cli

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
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

// addCommands lists the commands in the order of the help.
func addCommands(root *cobra.Command) {
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Run:", serveCommand(), proxyConfigCommand(), demoCommand())
	group("Take access away:", blockCommand(), unblockCommand(), purgeCommand())
	group("Write rules:", initCommand(), learnCommand(), checkCommand(), explainCommand(), testCommand())
	group("Read decision logs:", reportCommand(), whyCommand(), replayCommand())
	group("Work with a PDP:", askCommand(), searchCommand(), pdpCommand())
	root.AddCommand(versionCommand())

	root.InitDefaultCompletionCmd()
	root.InitDefaultHelpCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			// By default it answers an unknown shell with its help and status 0, and "source <(...)" would run that help.
			cmd.Example = "  source <(authzen-pep completion bash)\n  authzen-pep completion fish > ~/.config/fish/completions/authzen-pep.fish"
			cmd.Args = cobra.ArbitraryArgs
			cmd.RunE = func(*cobra.Command, []string) error {
				return fmt.Errorf("name a shell: bash, zsh, fish or powershell; see '%s --help'", cmd.CommandPath())
			}
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				_, _, err := root.Find(args)
				return err
			}
		}
	}
}

// noArgs stands in for [cobra.NoArgs], which calls an argument an unknown command.
func noArgs(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return nil
	case cmd.Flags().Lookup(rulesFlag) != nil:
		return fmt.Errorf("%s takes no arguments; did you mean --rules %s?", cmd.Name(), terminal.Safe(args[0]))
	default:
		return fmt.Errorf("%s takes no arguments, but got %q; see '%s --help'", cmd.Name(), args[0], cmd.CommandPath())
	}
}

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
