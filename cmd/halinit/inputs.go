package main

import (
	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/prop/propfile"
	"github.com/halinit/halinit/internal/sys/rootfs"
)

// inputFlags are the flags that say what boots.
type inputFlags struct {
	root  string
	props []string
	// entered is the real root, once --chroot has made it.
	entered rootfs.Root
}

func addInputFlags(cmd *cobra.Command) *inputFlags {
	var f inputFlags
	cmd.Flags().StringVar(&f.root, "root", "", "let `DIR` stand in for / in the paths that files name")
	cmd.Flags().StringArrayVar(&f.props, "prop", nil, "set a property before boot, as `NAME=VALUE`; may be repeated")
	_ = cmd.MarkFlagDirname("root") // It fails only for a flag that does not exist.
	return &f
}

// request joins the flags with the FILE and DIR arguments.
func (f *inputFlags) request(paths []string) (inputs.Request, error) {
	given, err := propfile.ParseFlags(f.props)
	if err != nil {
		return inputs.Request{}, usageError{err}
	}
	root := f.entered
	if f.root != "" {
		root, err = rootfs.New(f.root)
	}
	return inputs.Request{Root: root, Given: given, Paths: paths}, err
}

// load reads everything that the flags and arguments would boot.
func (f *inputFlags) load(paths []string) (*inputs.Inputs, error) {
	request, err := f.request(paths)
	if err != nil {
		return nil, err
	}
	return inputs.Load(request)
}
