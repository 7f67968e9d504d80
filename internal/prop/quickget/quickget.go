// Package quickget answers a plain "getprop NAME [DEFAULT]" while the program that
// imports it is still starting. Scripts run that in loops, and initialising the
// rest of halinit takes longer than the whole of an empty Go program.
//
// Of the packages whose imports are done, Go initialises first the one whose path
// sorts first. Nearly all of halinit waits for reflect, so this package comes before
// it as long as it needs nothing that comes after: no fmt, no x/sys, and not even strings or bytes.
//
// Anything out of the ordinary, and every error, is left to the real command.
package quickget

import (
	"os"
	"path"
	"slices"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/sys/rundir/locate"
)

func init() {
	if value, ok := answer(os.Args); ok {
		if _, err := os.Stdout.WriteString(value + "\n"); err == nil {
			os.Exit(0)
		}
	}
}

func answer(argv []string) (value string, ok bool) {
	var args []string
	switch {
	case len(argv) > 1 && path.Base(argv[0]) == "getprop":
		args = argv[1:]
	case len(argv) > 2 && path.Base(argv[0]) == "halinit" && argv[1] == "getprop":
		args = argv[2:]
	}
	if len(args) == 0 || len(args) > 2 || args[0] == "" || args[0][0] == '-' {
		return "", false
	}
	dir, _ := locate.Running()
	if dir == "" {
		return "", false
	}
	properties, err := area.Open(path.Join(dir, locate.PropertyArea))
	if err != nil {
		return "", false
	}
	if value, _ = properties.Lookup(args[0]); value == "" && len(args) == 2 {
		value = args[1]
	}
	return value, !slices.ContainsFunc([]byte(value), mayNeedEscape)
}

func mayNeedEscape(b byte) bool { return b < ' ' || b > '~' }
