package cli

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/lib/version"
)

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the version and the commit",
		Args:  noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			info := version.Get()
			line := fmt.Sprintf("authzen-pep %s (commit %s, %s)", info.Version, info.Commit, info.Go)
			if asJSON {
				text, err := json.Marshal(info)
				if err != nil {
					return err
				}
				line = string(text)
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(), line)
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
