package main

import (
	"fmt"
	"slices"
	"strings"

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
	var source, format string
	cmd := &cobra.Command{
		Use:   "convert --to rc|hcl|json [--from KIND] FILE",
		Short: "Translate between rc, HCL and JSON, or from supervisord.conf or a Procfile",
		Long: `Convert prints a file in another spelling. It expands nothing and follows no import.
It also reads a supervisord.conf or a Procfile, and warns of all that it cannot carry over.
Sections and lines in error are reported and left out, and the exit status is then 1.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !slices.Contains(rewrite.Formats, format) {
				return usageError{fmt.Errorf("cannot convert to %q: --to takes rc, hcl or json", format)}
			}
			if source != "" && !slices.Contains(rewrite.Sources, source) {
				return usageError{fmt.Errorf("cannot convert from %q: --from takes %s", source, strings.Join(rewrite.Sources, ", "))}
			}
			return failUnless(streamsOf(cmd).Convert(args[0], source, format))
		},
		DisableFlagsInUseLine: true,
	}
	cmd.Flags().StringVar(&format, "to", "", "the `FORMAT` to print: rc, hcl or json")
	cmd.Flags().StringVar(&source, "from", "", "the `KIND` of FILE, if its name does not say: "+strings.Join(rewrite.Sources, ", "))
	// These fail only for a flag that does not exist.
	_ = cmd.MarkFlagRequired("to")
	_ = cmd.RegisterFlagCompletionFunc("to", cobra.FixedCompletions(rewrite.Formats, cobra.ShellCompDirectiveNoFileComp))
	_ = cmd.RegisterFlagCompletionFunc("from", cobra.FixedCompletions(rewrite.Sources, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func streamsOf(cmd *cobra.Command) rewrite.Streams {
	return rewrite.Streams{Out: cmd.OutOrStdout(), Err: cmd.ErrOrStderr()}
}
