// Command authzen-pep puts an AuthZEN policy decision point in front of an HTTP app.
package main

import (
	"os"

	"github.com/authzen-pep/authzen-pep/internal/cli"
)

func main() { os.Exit(cli.Main()) }
