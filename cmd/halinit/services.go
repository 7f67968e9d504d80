package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/log/servicelog"
)

func serviceCommands() []*cobra.Command {
	return []*cobra.Command{
		newRunCommand(),
		newVerbCommand(control.OpStart, "Start services and wait until they are ready"),
		newVerbCommand(control.OpStop, "Stop services and wait until they are gone"),
		newVerbCommand(control.OpRestart, "Restart services and wait until they are ready"),
		newSignalCommand(),
		newStatusCommand(),
		newLogsCommand(),
		newHealthCommand(),
		newMetricsCommand(),
		newReloadCommand(),
		newTimelineCommand(),
	}
}

// withInstance makes a command's body from one that needs the running instance.
func withInstance(run func(*cobra.Command, control.Client, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		client, err := control.Dial()
		if err != nil {
			return err
		}
		return run(cmd, client, args)
	}
}

func newVerbCommand(op control.Op, short string) *cobra.Command {
	var class string
	cmd := &cobra.Command{
		Use:   string(op) + " [flags] NAME...",
		Short: short,
		Long: short + `.

Several go in the order that their "after" lines give. If a name is wrong, nothing is done.`,
		Example:           fmt.Sprintf("  halinit %s db web\n  halinit %[1]s --class workers", op),
		Args:              func(_ *cobra.Command, names []string) error { return namesOrClass(names, class) },
		ValidArgsFunction: completeServices,
		RunE: withInstance(func(cmd *cobra.Command, client control.Client, names []string) error {
			if class != "" {
				return client.DoClass(cmd.Context(), op, class)
			}
			return client.Do(cmd.Context(), op, names...)
		}),
	}
	cmd.Flags().StringVar(&class, "class", "", string(op)+" the services of `CLASS`, in place of named ones")
	return cmd
}

func namesOrClass(names []string, class string) error {
	if (class == "") == (len(names) == 0) {
		return errors.New("give the names of services, or else --class")
	}
	return nil
}

func newSignalCommand() *cobra.Command {
	var signal syscall.Signal
	var class string
	cmd := &cobra.Command{
		Use:     "signal [flags] SIGNAL NAME...",
		Short:   "Send a signal to the main processes of services",
		Example: "  halinit signal HUP web\n  halinit signal USR1 --class workers",
		Args: cobra.MatchAll(cobra.MinimumNArgs(1), func(_ *cobra.Command, args []string) (err error) {
			if signal, err = keyword.ParseSignal(args[0]); err != nil {
				return err
			}
			return namesOrClass(args[1:], class)
		}),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
			if len(args) == 0 {
				return []string{"HUP", "INT", "QUIT", "KILL", "USR1", "USR2", "TERM", "CONT", "STOP", "WINCH"}, cobra.ShellCompDirectiveNoFileComp
			}
			return completeServices(cmd, args[1:], prefix)
		},
		RunE: withInstance(func(cmd *cobra.Command, client control.Client, args []string) error {
			return client.Signal(cmd.Context(), signal, class, args[1:]...)
		}),
	}
	cmd.Flags().StringVar(&class, "class", "", "signal the running services of `CLASS`, in place of named ones")
	return cmd
}

func newStatusCommand() *cobra.Command {
	var asJSON bool
	var class string
	cmd := &cobra.Command{
		Use:   "status [flags] [NAME]...",
		Short: "Show every service, and what holds up the boot",
		Args: func(_ *cobra.Command, names []string) error {
			if class == "" {
				return nil
			}
			return namesOrClass(names, class)
		},
		ValidArgsFunction: completeServices,
		RunE: withInstance(func(cmd *cobra.Command, client control.Client, names []string) error {
			state, err := client.StatusOf(cmd.Context(), class, names...)
			switch {
			case err != nil:
				return err
			case asJSON:
				return status.WriteJSON(cmd.OutOrStdout(), state)
			}
			return status.WriteTable(cmd.OutOrStdout(), state, time.Now())
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().StringVar(&class, "class", "", "show only the services of `CLASS`")
	return cmd
}

func newLogsCommand() *cobra.Command {
	var follow bool
	cmd := &cobra.Command{
		Use:               "logs [NAME]",
		Short:             "Print the latest output of one service, or of all",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: completeService,
		RunE: withInstance(func(cmd *cobra.Command, client control.Client, args []string) error {
			return client.Logs(cmd.Context(), strings.Join(args, ""), follow, func(line servicelog.Line) error {
				_, err := fmt.Fprintln(cmd.OutOrStdout(), line)
				return err
			})
		}),
	}
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on printing new lines")
	return cmd
}

func newHealthCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "health",
		Short: "Exit 0 if the boot is done and every wanted service is ready",
		Args:  cobra.NoArgs,
		RunE: withInstance(func(cmd *cobra.Command, client control.Client, _ []string) error {
			state, err := client.Status(cmd.Context())
			if err != nil {
				return err
			}
			if err := status.Health(state, time.Now()); err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "healthy")
			return err
		}),
	}
}

func newReloadCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "reload",
		Short: "Read the files again and restart the services that changed",
		Args:  cobra.NoArgs,
		RunE: withInstance(func(cmd *cobra.Command, client control.Client, _ []string) error {
			changes, err := client.Reload(cmd.Context())
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), changes.Summary())
			return err
		}),
	}
}

// completeService is [completeServices] for a command that takes one.
func completeService(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return completeServices(cmd, nil, prefix)
}

// completeServices offers the running instance's services that are not named yet, if there is an instance.
func completeServices(cmd *cobra.Command, named []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	if client, err := control.Dial(); err == nil {
		state, _ := client.Status(cmd.Context())
		for _, service := range state.Services {
			if !slices.Contains(named, service.Name) {
				names = append(names, cobra.CompletionWithDesc(service.Name, string(service.State)))
			}
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
