// Command halgen compiles HIDL to Go. Its flags are those of Android's hidl-gen.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/pflag"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/gogen"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/version"
)

const usage = "usage: halgen [-r PREFIX:DIR]... -L go|go-impl|check|hash [-o DIR] PACKAGE@VERSION[::INTERFACE]...\n"

const help = usage + `
  -r PREFIX:DIR  Find the package PREFIX.foo@1.0 in DIR/foo/1.0. Give one for each root.
  -L go          Write types, proxies and stubs.
     go-impl     Also scaffold a HAL: implementation, main, rc file and manifest.
     check       Only report errors.
     hash        Print each file's line for current.txt.
  -o DIR         Write below DIR, in a Go module. The default is the current folder.
  --version      Print the version.

-r, -L and -o are also spelled --root, --language and --output.

Example: halgen -r com.example:hal -L go com.example.lamp@1.0
`

// errVersion is to --version what [pflag.ErrHelp] is to --help.
var errVersion = errors.New("version requested")

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	j, err := parseArgs(args)
	switch {
	case errors.Is(err, pflag.ErrHelp):
		fmt.Print(help)
		return 0
	case errors.Is(err, errVersion):
		fmt.Print(version.Line("halgen"))
		return 0
	case err != nil:
		fmt.Fprintf(os.Stderr, "halgen: %v\n%sRun \"halgen -h\" for more.\n", err, usage)
		return 2
	}
	if err = j.run(); err == nil {
		return 0
	}
	if !errors.Is(err, gogen.ErrDiagnosed) {
		fmt.Fprintf(os.Stderr, "halgen: %v\n", err)
	}
	return 1
}

func parseArgs(args []string) (job, error) {
	var j job
	flags := pflag.NewFlagSet("halgen", pflag.ContinueOnError)
	flags.Usage = func() {}
	roots := flags.StringArrayP("root", "r", nil, "")
	flags.StringVarP((*string)(&j.language), "language", "L", "", "")
	flags.StringVarP(&j.outDir, "output", "o", ".", "")
	wantsVersion := flags.Bool("version", false, "")
	err := flags.Parse(args)
	if err != nil {
		return j, err
	}
	if *wantsVersion {
		return j, errVersion
	}
	if !slices.Contains([]language{langGo, langGoImpl, langCheck, langHash}, j.language) {
		return j, errors.New("-L must be go, go-impl, check or hash")
	}
	if flags.NArg() == 0 {
		return j, errors.New("name a package, such as com.example.lamp@1.0")
	}
	for _, arg := range flags.Args() {
		name, err := fqname.Parse(arg)
		if err != nil {
			return j, err
		}
		j.names = append(j.names, name.WithInstance(""))
	}
	j.roots, err = hidl.ParseRoots(*roots)
	return j, err
}
