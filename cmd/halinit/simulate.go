package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/authoring/simulate"
	"github.com/halinit/halinit/internal/text/diag"
)

func newSimulateCommand() *cobra.Command {
	var sets []string
	var verbose bool
	cmd := &cobra.Command{
		Use:   "simulate [flags] [FILE|DIR]...",
		Short: "Print the boot in order, without running anything",
		Long: `Simulate takes the files through the supervisor's own state machine. It prints each
trigger, the actions that it runs, the services that they start, what was assumed
on the way, and then what never ran.`,
		Example: "  halinit simulate web.rc\n  halinit simulate --root build/root --set persist.feature=on --set ctl.stop=web",
	}
	flags := addInputFlags(cmd)
	cmd.Flags().StringArrayVar(&sets, "set", nil, "set a property after the boot, as `NAME=VALUE`, to see what follows; may be repeated")
	cmd.Flags().BoolVarP(&verbose, "verbose", "v", false, "also print the file and system commands")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		var after []simulate.Setting
		for _, set := range sets {
			name, value, ok := strings.Cut(set, "=")
			if !ok || name == "" {
				return usageError{fmt.Errorf("--set takes NAME=VALUE, not %q", set)}
			}
			after = append(after, simulate.Setting{Name: name, Value: value})
		}
		in, err := flags.load(paths)
		if err != nil {
			return err
		}
		if err := (diag.Printer{}).Print(cmd.ErrOrStderr(), in.Diagnostics); err != nil {
			return err
		}
		result, err := simulate.Run(simulate.Options{Config: in.Config, Properties: in.Properties, Types: in.Types, After: after})
		if err != nil {
			return err
		}
		return result.Print(cmd.OutOrStdout(), simulate.Style{Chores: verbose, Root: in.Root})
	}
	return cmd
}
