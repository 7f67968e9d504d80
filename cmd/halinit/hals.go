package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/instance/lshal"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/termtext"
)

func halCommands() []*cobra.Command {
	return []*cobra.Command{newLshalCommand(), newCallCommand(), newTraceCommand(), newMockCommand()}
}

func newLshalCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "lshal [--json]",
		Short: "List the declared, running and lazy HALs, with their servers and clients",
		Long: `List the HALs. It starts none of them. A HAL's state is one of:

  running      registered, by the process shown
  starting     its service is up but has not registered it
  lazy         its service is down, and the first client starts it
  passthrough  clients load it as a library
  declared     in a manifest, but no service has an interface line for it
  undeclared   in an interface line, but no manifest declares it`,
		Args:                  cobra.NoArgs,
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hals, err := lshal.List(cmd.Context())
			if err != nil {
				return err
			}
			if asJSON {
				return lshal.PrintJSON(cmd.OutOrStdout(), hals)
			}
			return lshal.Print(cmd.OutOrStdout(), hals)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.AddCommand(newLshalDebugCommand())
	return cmd
}

func newLshalDebugCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:                   "debug [--timeout 10s] FQNAME[/INSTANCE] [OPTION]...",
		Short:                 "Print what a HAL says of its own state, starting it if it is lazy",
		Example:               "  lshal debug android.hardware.ir@1.0::IConsumerIr/default",
		Args:                  cobra.MinimumNArgs(1),
		ValidArgsFunction:     completeFirstHAL,
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			name, err := parseHALName(args[0])
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
			defer cancel()
			return lshal.Debug(ctx, cmd.OutOrStdout(), name, args[1:])
		},
	}
	cmd.Flags().DurationVar(&timeout, "timeout", 10*time.Second, "give up after this long")
	cmd.Flags().SetInterspersed(false) // What follows the name is the HAL's.
	return cmd
}

// parseHALName reads an argument that names an instance, which is "default" if left out.
func parseHALName(text string) (fqname.Name, error) {
	if name, err := fqname.ParseInterface(text); err == nil {
		return name.WithInstance("default"), nil
	}
	name, err := fqname.ParseInstance(text)
	if err != nil {
		return name, usageError{err}
	}
	return name, nil
}

// rootsFlag is -r.
type rootsFlag []string

func (f *rootsFlag) addTo(cmd *cobra.Command) {
	cmd.Flags().StringArrayVarP((*[]string)(f), "package-root", "r", nil, "a `PREFIX:DIR`, where DIR/foo/1.0 holds the package PREFIX.foo@1.0")
}

func (f *rootsFlag) parse() ([]hidl.Root, error) {
	roots, err := hidl.ParseRoots(*f)
	if err != nil {
		return nil, usageError{err}
	}
	return roots, nil
}

// completionTimeout bounds how long a shell waits for halinit or a HAL.
const completionTimeout = 5 * time.Second

func completeHAL(cmd *cobra.Command, _ []string, word string) (names []string, _ cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
	defer cancel()
	hals, _ := lshal.List(ctx) // With no instance there is nothing to offer.
	for _, h := range hals {
		if strings.HasPrefix(h.Name, word) && termtext.Escape(h.Name) == h.Name {
			names = append(names, h.Name)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func completeFirstHAL(cmd *cobra.Command, args []string, word string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return completeHAL(cmd, args, word)
}
