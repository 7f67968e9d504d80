// Command halgen compiles HIDL to Go. Its flags are those of Android's hidl-gen.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/pflag"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/halgen"
	"github.com/halinit/halinit/internal/text/fqname"
)

const usage = "usage: halgen [-r PREFIX:DIR]... -L go|go-impl|check|hash [-o DIR] PACKAGE@VERSION[::INTERFACE]...\n"

const help = usage + `
  -r PREFIX:DIR  Find the package PREFIX.foo@1.0 in DIR/foo/1.0. Give one for each root.
  -L go          Write types, proxies and stubs.
     go-impl     Also scaffold a HAL: implementation, main, rc file and manifest.
     check       Only report errors.
     hash        Print each file's line for current.txt.
  -o DIR         Write below DIR, in a Go module. The default is the current folder.

-r, -L and -o are also spelled --root, --language and --output.

Example: halgen -r com.example:hal -L go com.example.lamp@1.0
`

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	job, err := parseArgs(args)
	switch {
	case errors.Is(err, pflag.ErrHelp):
		fmt.Print(help)
		return 0
	case err != nil:
		fmt.Fprintf(os.Stderr, "halgen: %v\n%sRun \"halgen -h\" for more.\n", err, usage)
		return 2
	}
	if err = job.Run(); err == nil {
		return 0
	}
	if !errors.Is(err, halgen.ErrDiagnosed) {
		fmt.Fprintf(os.Stderr, "halgen: %v\n", err)
	}
	return 1
}

func parseArgs(args []string) (halgen.Job, error) {
	job := halgen.Job{Stdout: os.Stdout, Stderr: os.Stderr}
	flags := pflag.NewFlagSet("halgen", pflag.ContinueOnError)
	flags.Usage = func() {}
	roots := flags.StringArrayP("root", "r", nil, "")
	flags.StringVarP((*string)(&job.Language), "language", "L", "", "")
	flags.StringVarP(&job.OutDir, "output", "o", ".", "")
	err := flags.Parse(args)
	if err != nil {
		return job, err
	}
	if !slices.Contains([]halgen.Language{halgen.Go, halgen.GoImpl, halgen.Check, halgen.Hash}, job.Language) {
		return job, errors.New("-L must be go, go-impl, check or hash")
	}
	if flags.NArg() == 0 {
		return job, errors.New("name a package, such as com.example.lamp@1.0")
	}
	for _, arg := range flags.Args() {
		name, err := fqname.Parse(arg)
		if err != nil {
			return job, err
		}
		job.Names = append(job.Names, name.WithInstance(""))
	}
	job.Roots, err = hidl.ParseRoots(*roots)
	return job, err
}
