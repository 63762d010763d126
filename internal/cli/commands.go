package cli

import "github.com/spf13/cobra"

func addCommands(root *cobra.Command) {
	root.AddCommand(askCommand())
	root.AddCommand(checkCommand())
	root.AddCommand(demoCommand())
	root.AddCommand(explainCommand())
	root.AddCommand(initCommand())
	root.AddCommand(pdpCommand())
	root.AddCommand(proxyConfigCommand())
	root.AddCommand(searchCommand())
	root.AddCommand(serveCommand())
	root.AddCommand(testCommand())
	root.AddCommand(versionCommand())
	root.AddCommand(learnCommand())
	root.AddCommand(reportCommand())
	root.AddCommand(replayCommand())
}
