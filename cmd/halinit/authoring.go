package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/authoring/rewrite"
)

func authoringCommands() []*cobra.Command {
	return []*cobra.Command{
		newCheckCommand(),
		newSimulateCommand(),
		newWhyCommand(),
		newFmtCommand(),
		newConvertCommand(),
	}
}

func newCheckCommand() *cobra.Command {
	var android, asJSON bool
	cmd := &cobra.Command{
		Use:   "check [flags] [FILE|DIR]...",
		Short: "Find the mistakes in rc, HCL, .prop and manifest files",
		Long: `Check reports every problem that it can find without running anything, and exits 1
if one of them is an error. Given a root, it also holds services against programs,
manifests and each other.`,
		Example: "  halinit check web.rc\n  halinit check --root build/root --android",
	}
	flags := addInputFlags(cmd)
	cmd.Flags().BoolVar(&android, "android", false, "also report what Android would refuse or silently ignore")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the diagnostics as JSON, on stdout")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		request, err := flags.request(paths)
		if err != nil {
			return err
		}
		report := check.NewReport(check.Run(request, android), request.Root, flags.root)
		if asJSON {
			err = report.List.WriteJSON(cmd.OutOrStdout())
		} else {
			err = report.Print(cmd.ErrOrStderr())
		}
		return failUnless(!report.List.HasErrors(), err)
	}
	return cmd
}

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

// failUnless returns err, or else status 1 for a failure that has been reported already.
func failUnless(good bool, err error) error {
	if err == nil && !good {
		return exitStatus(1)
	}
	return err
}
