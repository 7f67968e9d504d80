package passthrough

import (
	"cmp"
	"debug/buildinfo"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"plugin"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/halinit/halinit/internal/sys/rootfs"
)

const rebuild = "a plugin and the program that loads it must be built by the same Go release, " +
	"with the same flags, from the same source of every package that they share; rebuild both together"

// openLibrary loads a plugin and finds its fetch function.
func openLibrary(root rootfs.Root, name, symbol string) (Fetch, error) {
	path, err := root.Resolve(name)
	if err != nil {
		return nil, err
	}
	theirs, err := inspect(path)
	if err != nil {
		return nil, err
	}
	ours, ok := debug.ReadBuildInfo()
	if !ok {
		ours = theirs // With nothing to compare, the runtime will be the judge.
	}
	if err := compatible(theirs, ours); err != nil {
		return nil, err
	}
	library, err := plugin.Open(path)
	if err != nil {
		return nil, explain(err, theirs, ours)
	}
	found, err := library.Lookup(symbol)
	if err != nil {
		return nil, fmt.Errorf("it has no function %s", symbol)
	}
	fetch, ok := found.(Fetch)
	if !ok {
		return nil, fmt.Errorf("%s is a %T; expected %T", symbol, found, fetch)
	}
	return fetch, nil
}

// inspect makes sure that a file is a Go plugin without loading it. Given any
// other shared library, plugin.Open ends the process.
func inspect(path string) (*debug.BuildInfo, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer file.Close()
	if _, err := elf.NewFile(file); err != nil {
		return nil, errors.New("it is not a shared library, or is cut short")
	}
	info, err := buildinfo.Read(file)
	if err != nil {
		return nil, errors.New("it is not a Go plugin; Android's C++ passthrough libraries cannot be loaded, " +
			"so run one in its own service over the kernel's hwbinder")
	}
	if mode := setting(info, "-buildmode"); mode != "plugin" {
		return nil, fmt.Errorf("it was built with -buildmode=%s, and two Go runtimes cannot share a process; use -buildmode=plugin", mode)
	}
	return info, nil
}

// compatible finds the differences that could crash the loader before its own checks run.
func compatible(theirs, ours *debug.BuildInfo) error {
	if setting(ours, "CGO_ENABLED") == "0" {
		return errors.New("this program was built without cgo and cannot load plugins; " +
			"build it with CGO_ENABLED=1, or link the implementation in")
	}
	var differences []string
	if theirs.GoVersion != ours.GoVersion {
		differences = append(differences, difference("the Go release", theirs.GoVersion, ours.GoVersion))
	}
	differences = append(differences, differentSettings(theirs, ours, "GOARCH", "-race", "-msan", "-asan")...)
	if len(differences) > 0 {
		return fmt.Errorf("version mismatch: %s; %s", strings.Join(differences, "; "), rebuild)
	}
	return nil
}

// explain turns the runtime's "different version of package" into its likely cause.
func explain(err error, theirs, ours *debug.BuildInfo) error {
	_, pkg, mismatch := strings.Cut(err.Error(), "different version of package ")
	if !mismatch {
		return err
	}
	differences := differentSettings(theirs, ours, "-trimpath", "-tags", "-gcflags", "-cover", "GOEXPERIMENT", "GOAMD64", "GOARM64")
	for _, their := range modules(theirs) {
		for _, our := range modules(ours) {
			if their.Path == our.Path && their.Version != our.Version {
				differences = append(differences, difference("module "+our.Path, their.Version, our.Version))
			}
		}
	}
	differences = append([]string{"its copy of package " + pkg + " is not this program's"}, differences...)
	return fmt.Errorf("version mismatch: %s; %s", strings.Join(differences, "; "), rebuild)
}

func differentSettings(theirs, ours *debug.BuildInfo, keys ...string) []string {
	var differences []string
	for _, key := range keys {
		if their, our := setting(theirs, key), setting(ours, key); their != our {
			differences = append(differences, difference(key, their, our))
		}
	}
	return differences
}

func difference(what, theirs, ours string) string {
	return fmt.Sprintf("%s is %s in the plugin and %s in this program", what, cmp.Or(theirs, "not set"), cmp.Or(ours, "not set"))
}

func modules(info *debug.BuildInfo) []*debug.Module {
	return append(slices.Clone(info.Deps), &info.Main)
}

func setting(info *debug.BuildInfo, key string) string {
	for _, s := range info.Settings {
		if s.Key == key {
			return s.Value
		}
	}
	return ""
}
