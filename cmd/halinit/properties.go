package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/prop/propfile"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/internal/text/termtext"
	"github.com/halinit/halinit/properties"
)

func propertyCommands() []*cobra.Command {
	commands := []*cobra.Command{newGetpropCommand(), newSetpropCommand(), newWaitpropCommand(), newWatchpropsCommand()}
	for _, command := range commands {
		command.Flags().SetInterspersed(false) // A value may start with a dash.
		command.ValidArgsFunction = completePropertyName
	}
	return commands
}

func newGetpropCommand() *cobra.Command {
	var wantType, wantLabel bool
	cmd := &cobra.Command{
		Use:   "getprop [-T|-Z] [NAME [DEFAULT]]",
		Short: "Print one property, or all",
		Long: `Print the value of NAME. If it is empty or not set, print DEFAULT or an empty line.
Without NAME, list every property as "[name]: [value]".`,
		Args:                  cobra.MaximumNArgs(2),
		DisableFlagsInUseLine: true,
		RunE: withProperties(func(cmd *cobra.Command, client *properties.Client, args []string) error {
			get := client.Get
			if wantType || wantLabel {
				types, err := readContexts()
				if err != nil {
					return err
				}
				get = func(name string) string { return types.Of(name).String() }
				if wantLabel {
					get = func(name string) string { return types.Of(name).Label }
				}
			}
			out := bufio.NewWriter(cmd.OutOrStdout())
			if len(args) == 0 {
				for _, name := range slices.Sorted(maps.Keys(client.All())) {
					_ = printProperty(out, name, get(name)) // Flush reports it.
				}
				return out.Flush()
			}
			value := get(args[0])
			if value == "" && len(args) == 2 {
				value = args[1]
			}
			if termtext.IsTerminal(cmd.OutOrStdout()) {
				value = termtext.Escape(value)
			}
			fmt.Fprintln(out, value)
			return out.Flush()
		}),
	}
	cmd.Flags().BoolVarP(&wantType, "type", "T", false, "print types in place of values")
	cmd.Flags().BoolVarP(&wantLabel, "context", "Z", false, "print the labels of property_contexts in place of values")
	cmd.MarkFlagsMutuallyExclusive("type", "context")
	return cmd
}

// readContexts returns the types and labels that the running instance has loaded.
func readContexts() (*proprule.Types, error) {
	dir, err := rundir.Find()
	if err != nil {
		return nil, err
	}
	text, err := os.ReadFile(dir.Path(rundir.PropertyContexts))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return propfile.ParseContexts(string(text)), err
}

func newSetpropCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "setprop NAME VALUE",
		Short: "Set a property",
		Long: `Set a property. A value has at most 91 bytes, and "" clears it.
ro.* can be set once, persist.* is saved across boots, and ctl.start, ctl.stop
and ctl.restart act on the service that VALUE names.`,
		Args: cobra.ExactArgs(2),
		RunE: withProperties(func(cmd *cobra.Command, client *properties.Client, args []string) error {
			return client.Set(cmd.Context(), args[0], args[1])
		}),
	}
}

func newWaitpropCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "waitprop [--timeout 5s] NAME VALUE",
		Short: "Wait until a property has a value",
		Long:  "Wait until NAME has VALUE, even for a moment. Exit with status 1 on time-out, or if halinit ends.",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 2 && strings.HasPrefix(args[2], "-") { // Flags may also follow the value.
				if err := cmd.Flags().Parse(args[2:]); err != nil {
					return err
				}
				args = slices.Concat(args[:2], cmd.Flags().Args())
			}
			if timeout < 0 {
				return fmt.Errorf("--timeout %v is negative", timeout)
			}
			return cobra.ExactArgs(2)(cmd, args)
		},
		DisableFlagsInUseLine: true,
		RunE: withProperties(func(cmd *cobra.Command, client *properties.Client, args []string) error {
			ctx, name, value := cmd.Context(), args[0], args[1]
			if cmd.Flags().Changed("timeout") {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, timeout)
				defer cancel()
			}
			err := client.Wait(ctx, name, value)
			if !errors.Is(err, context.DeadlineExceeded) {
				return err
			}
			state := "not set"
			if now, ok := client.Lookup(name); ok {
				state = fmt.Sprintf("%q", now)
			}
			return fmt.Errorf("timed out after %v waiting for %s to be %q; it is %s", timeout, name, value, state)
		}),
	}
	cmd.Flags().DurationVar(&timeout, "timeout", 0, "give up after this long (default: never)")
	return cmd
}

func newWatchpropsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "watchprops",
		Short: "Print each property as it is set",
		Long:  `Print "[name]: [value]" for every set from now on, until halinit ends.`,
		Args:  cobra.NoArgs,
		RunE: withProperties(func(cmd *cobra.Command, client *properties.Client, _ []string) error {
			for change, err := range client.Watch(cmd.Context()) {
				if err == nil {
					err = printProperty(cmd.OutOrStdout(), change.Name, change.Value)
				}
				if err != nil {
					return err
				}
			}
			return nil
		}),
	}
}

func withProperties(run func(*cobra.Command, *properties.Client, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		client, err := properties.Open()
		if err != nil {
			return err
		}
		defer client.Close()
		return run(cmd, client, args)
	}
}

// printProperty escapes the value wherever it goes, so that none can pose as another property's line.
func printProperty(w io.Writer, name, value string) error {
	_, err := fmt.Fprintf(w, "[%s]: [%s]\n", name, termtext.Escape(value))
	return err
}

func completePropertyName(_ *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
	var names []string
	if client, err := properties.Open(); err == nil {
		defer client.Close()
		for name := range client.All() {
			if len(args) == 0 && strings.HasPrefix(name, prefix) {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	return names, cobra.ShellCompDirectiveNoFileComp
}
