package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/authoring/rewrite"
)

func newFmtCommand() *cobra.Command {
	var mode rewrite.Mode
	cmd := &cobra.Command{
		Use:   "fmt [flags] FILE...",
		Short: "Lay out rc and HCL files in the standard way",
		Long:  "Fmt prints each file in the standard layout. It keeps comments and meaning, and leaves\na file with errors alone.",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			return failUnless(streamsOf(cmd).Format(paths, mode), nil)
		},
	}
	cmd.Flags().BoolVarP(&mode.Write, "write", "w", false, "change the files instead of printing them")
	cmd.Flags().BoolVar(&mode.Check, "check", false, "list the files whose layout differs, and exit 1 if there are any")
	return cmd
}

func newConvertCommand() *cobra.Command {
	var format string
	cmd := &cobra.Command{
		Use:   "convert --to rc|hcl|json FILE",
		Short: "Translate one file between rc, HCL and JSON",
		Long: `Convert prints a file in another spelling. It expands nothing and follows no import.
Sections and lines in error are reported and left out, and the exit status is then 1.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !slices.Contains(rewrite.Formats, format) {
				return usageError{fmt.Errorf("cannot convert to %q: --to takes rc, hcl or json", format)}
			}
			return failUnless(streamsOf(cmd).Convert(args[0], format))
		},
		DisableFlagsInUseLine: true,
	}
	cmd.Flags().StringVar(&format, "to", "", "the `FORMAT` to print: rc, hcl or json")
	// These fail only for a flag that does not exist.
	_ = cmd.MarkFlagRequired("to")
	_ = cmd.RegisterFlagCompletionFunc("to", cobra.FixedCompletions(rewrite.Formats, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func streamsOf(cmd *cobra.Command) rewrite.Streams {
	return rewrite.Streams{Out: cmd.OutOrStdout(), Err: cmd.ErrOrStderr()}
}
