package main

import (
	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/authoring/check"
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

// failUnless returns err, or else status 1 for a failure that has been reported already.
func failUnless(good bool, err error) error {
	if err == nil && !good {
		return exitStatus(1)
	}
	return err
}
