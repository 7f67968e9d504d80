package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/authoring/check"
)

// checkFlags are those of check, but for the ones that say what boots.
type checkFlags struct {
	check.Options
	format, baseline, writeBaseline string
	json, all, summary              bool
}

var checkFormats = []string{"text", "json", "sarif", "github"}

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [flags] [FILE|DIR]...",
		Short: "Find the mistakes in rc, HCL, .prop and manifest files",
		Long: `Check reports every problem that it can find without running anything, and exits 1
if one of them is an error. Given a root, it also holds services against programs,
manifests and each other.

The comment "# halinit:ignore CODE..." silences findings on the line below it.`,
		Example: "  halinit check web.rc\n  halinit check --root build/root --android\n  halinit check --root out --baseline known.json --format github",
	}
	var f checkFlags
	input, flags := addInputFlags(cmd), cmd.Flags()
	flags.BoolVar(&f.Android, "android", false, "also report what Android would refuse or silently ignore")
	flags.StringVar(&f.format, "format", "text", "print as `FORMAT`: text on stderr, or json, sarif or github on stdout")
	flags.BoolVar(&f.json, "json", false, "the same as --format json")
	flags.BoolVar(&f.all, "all", false, "show every finding, not only 10 of each code")
	flags.BoolVar(&f.Unfold, "unfold", false, "report each finding that one cause, such as an absent partition, stands for")
	flags.BoolVar(&f.summary, "summary", false, "print only how many findings each code has")
	flags.StringSliceVar(&f.Ignore, "ignore", nil, "leave out the findings with this `CODE`; may be repeated")
	flags.StringVar(&f.baseline, "baseline", "", "leave out the findings that `FILE` records")
	flags.StringVar(&f.writeBaseline, "write-baseline", "", "record today's findings in `FILE`, and exit 0")
	// These fail only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(checkFormats, cobra.ShellCompDirectiveNoFileComp))
	_ = cmd.RegisterFlagCompletionFunc("ignore", func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
		return check.Codes(), cobra.ShellCompDirectiveNoFileComp
	})
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if err := f.settle(cmd); err != nil {
			return usageError{err}
		}
		request, err := input.request(paths)
		if err == nil && flags.Changed("baseline") {
			f.Baseline, err = check.ReadBaseline(f.baseline)
		}
		if err != nil {
			return err
		}
		report := check.Check(request, f.Options)
		if flags.Changed("write-baseline") {
			n, err := report.WriteBaseline(f.writeBaseline)
			if err == nil {
				cmd.PrintErrf("findings recorded in %s: %d\n", f.writeBaseline, n)
			}
			return err
		}
		report.NameRootAs(input.root)
		return failUnless(!report.List.HasErrors(), f.print(cmd, report))
	}
	return cmd
}

// settle judges the flags together.
func (f *checkFlags) settle(cmd *cobra.Command) error {
	switch {
	case !slices.Contains(checkFormats, f.format):
		return fmt.Errorf("unknown format %q: --format takes text, json, sarif or github", f.format)
	case f.json && f.format != "json" && cmd.Flags().Changed("format"):
		return errors.New("--json means --format json, so it cannot go with another format")
	case f.json:
		f.format = "json"
	}
	for _, code := range f.Ignore {
		if err := check.ValidateCode(code); err != nil {
			return fmt.Errorf("--ignore: %w", err)
		}
	}
	return nil
}

func (f *checkFlags) print(cmd *cobra.Command, report *check.Report) error {
	stdout, stderr := cmd.OutOrStdout(), cmd.ErrOrStderr()
	var err error
	switch {
	case f.format == "json":
		err = report.List.WriteJSON(stdout)
	case f.format == "sarif":
		err = report.WriteSARIF(stdout)
	case f.format == "github":
		err = report.WriteGitHub(stdout)
	case f.summary:
		return report.WriteSummary(stdout)
	default:
		return report.WriteText(stderr, f.all)
	}
	if err == nil && f.summary {
		err = report.WriteSummary(stderr)
	}
	return err
}
