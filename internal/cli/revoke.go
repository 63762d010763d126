package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/internal/cli/revoke"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

const callsAdmin = "\n\nIt calls a running server at PEP_ADMIN_ADDR, with PEP_ADMIN_TOKEN."

func blockCommand() *cobra.Command {
	var app string
	var lasts time.Duration
	var list bool
	cmd := &cobra.Command{
		Use:   "block SUBJECT",
		Short: "Refuse a subject on every replica, whatever is cached",
		Long: `Refuse a subject on every replica, whatever is cached.

SUBJECT is the sub claim as the rules see it.` + callsAdmin,
		Example: "  authzen-pep block dave\n  authzen-pep block dave --for 24h --app wiki\n  authzen-pep block --list",
		Args: func(cmd *cobra.Command, args []string) error {
			if !list {
				return oneSubject(cmd, args)
			}
			if len(args) > 0 || app != "" || lasts != 0 {
				return errors.New("--list takes no subject, --app or --for")
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&app, "app", "", "block only in the app of this `name`")
	cmd.Flags().DurationVar(&lasts, "for", 0, "end the block after this long, such as 24h (default: never)")
	cmd.Flags().BoolVar(&list, "list", false, "list the blocks in force")
	return withAdmin(cmd, func(client *revoke.Client, args []string) (revoke.Result, error) {
		if list {
			return client.List(cmd.Context())
		}
		return client.Block(cmd.Context(), args[0], app, lasts)
	})
}

func unblockCommand() *cobra.Command {
	var app string
	cmd := &cobra.Command{
		Use:     "unblock SUBJECT",
		Short:   "Lift a subject's blocks",
		Long:    "Lift a subject's blocks." + callsAdmin,
		Example: "  authzen-pep unblock dave",
		Args:    oneSubject,
	}
	cmd.Flags().StringVar(&app, "app", "", "lift only the block in the app of this `name`")
	return withAdmin(cmd, func(client *revoke.Client, args []string) (revoke.Result, error) {
		return client.Unblock(cmd.Context(), args[0], app)
	})
}

func purgeCommand() *cobra.Command {
	var selector cache.Selector
	var lasts time.Duration
	cmd := &cobra.Command{
		Use:   "purge",
		Short: "Drop cached decisions on every replica",
		Long: `Drop cached decisions on every replica: all, or those about a subject or a resource.

Use --for if the PDP may load its new policy late.` + callsAdmin,
		Example: "  authzen-pep purge --for 10s\n  authzen-pep purge --subject user:alice",
		Args:    noArgs,
	}
	cmd.Flags().Func("subject", "drop only the entries about this `type:id`", readRef(&selector.Subject))
	cmd.Flags().Func("resource", "drop only the entries about this `type:id`", readRef(&selector.Resource))
	cmd.Flags().DurationVar(&lasts, "for", 0, "go on purging for this long, such as 10s")
	return withAdmin(cmd, func(client *revoke.Client, _ []string) (revoke.Result, error) {
		return client.Purge(cmd.Context(), selector, lasts)
	})
}

func readRef(into **cache.Ref) func(string) error {
	return func(text string) error {
		kind, id, _ := strings.Cut(text, ":")
		if kind == "" || id == "" || *into != nil {
			return errors.New("expected one type and id, such as user:alice")
		}
		*into = &cache.Ref{Type: kind, ID: id}
		return nil
	}
}

func oneSubject(cmd *cobra.Command, args []string) error {
	if len(args) != 1 || args[0] == "" {
		return fmt.Errorf("name one subject; see '%s --help'", cmd.CommandPath())
	}
	return nil
}

// withAdmin completes a command that calls the admin listener.
func withAdmin(cmd *cobra.Command, call func(*revoke.Client, []string) (revoke.Result, error)) *cobra.Command {
	address := cmd.Flags().String("admin", "", "the admin listener's `address` or URL (default: $PEP_ADMIN_ADDR, else 127.0.0.1:9192)")
	addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// An empty variable in a script must not widen a block to all apps, or to all time.
		for _, name := range []string{"app", "for"} {
			if flag := cmd.Flags().Lookup(name); flag != nil && flag.Changed && flag.Value.String() == flag.DefValue {
				return fmt.Errorf("--%s cannot be empty or zero; leave it out instead", name)
			}
		}
		client, err := adminClient(cmd, *address)
		if err != nil {
			return err
		}
		result, err := call(client, args)
		switch {
		case errors.Is(err, revoke.ErrRejected):
			return err
		case err != nil:
			return failure{err}
		case result.Warning != "":
			warn(cmd, terminal.Safe(result.Warning))
		}
		if err := printResult(cmd, result, false); err != nil || result.Failure == "" {
			return err
		}
		return failure{errors.New(terminal.Safe(result.Failure))}
	}
	return cmd
}

func adminClient(cmd *cobra.Command, address string) (*revoke.Client, error) {
	env, err := loadEnv(cmd)
	switch {
	case err != nil:
		return nil, err
	case env.AdminToken == nil:
		return nil, errors.New("set PEP_ADMIN_TOKEN or PEP_ADMIN_TOKEN_FILE, as the server has it")
	case address == "" && env.AdminAddr == "":
		return nil, errors.New("PEP_ADMIN_ADDR is off; give the server's admin address with --admin")
	}
	return revoke.NewClient(cmp.Or(address, env.AdminAddr), env.AdminToken())
}
