// Command typecheck type-checks packages and all that they import from source,
// which takes a fraction of the time that compiling them for a new platform does.
// It is a program of its own because the race detector would undo that gain.
//
// Usage: typecheck GOOS GOARCH PATTERN...
package main

import (
	"log"
	"os"

	"golang.org/x/tools/go/packages"
)

func main() {
	if len(os.Args) < 4 {
		log.Fatal("usage: typecheck GOOS GOARCH PATTERN...")
	}
	loaded, err := packages.Load(&packages.Config{
		Mode: packages.NeedName | packages.NeedImports | packages.NeedDeps | packages.NeedTypes | packages.NeedTypesSizes | packages.NeedSyntax,
		Env:  append(os.Environ(), "CGO_ENABLED=0", "GOOS="+os.Args[1], "GOARCH="+os.Args[2]),
	}, os.Args[3:]...)
	if err != nil {
		log.Fatal(err)
	}
	if packages.PrintErrors(loaded) > 0 {
		os.Exit(1)
	}
}
