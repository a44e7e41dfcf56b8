// Command typecheck checks the types of the module, and of all that it imports, as
// they are on another system. That takes a tenth of the time of a build for it.
package main

import (
	"fmt"
	"os"

	"golang.org/x/tools/go/packages"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: typecheck GOOS GOARCH")
		os.Exit(2)
	}
	loaded, err := packages.Load(&packages.Config{
		Mode: packages.LoadAllSyntax, // from source, so that nothing is compiled
		Env:  append(os.Environ(), "GOOS="+os.Args[1], "GOARCH="+os.Args[2], "CGO_ENABLED=0"),
	}, "./...")
	if err != nil {
		fmt.Fprintln(os.Stderr, "typecheck:", err)
		os.Exit(1)
	}
	if packages.PrintErrors(loaded) > 0 || len(loaded) == 0 {
		fmt.Fprintf(os.Stderr, "typecheck: the module does not build for %s/%s\n", os.Args[1], os.Args[2])
		os.Exit(1)
	}
}
