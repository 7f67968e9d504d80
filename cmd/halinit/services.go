package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/log/servicelog"
)

func serviceCommands() []*cobra.Command {
	return []*cobra.Command{
		newRunCommand(),
		newVerbCommand(control.OpStart, "Start a service and wait until it is ready"),
		newVerbCommand(control.OpStop, "Stop a service and wait until it is gone"),
		newVerbCommand(control.OpRestart, "Restart a service and wait until it is ready"),
		newStatusCommand(),
		newLogsCommand(),
		newHealthCommand(),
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
	return &cobra.Command{
		Use:               string(op) + " NAME",
		Short:             short,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeService,
		RunE: withInstance(func(cmd *cobra.Command, client control.Client, args []string) error {
			return client.Do(cmd.Context(), op, args[0])
		}),
	}
}

func newStatusCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show every service, and what holds up the boot",
		Args:  cobra.NoArgs,
		RunE: withInstance(func(cmd *cobra.Command, client control.Client, _ []string) error {
			state, err := client.Status(cmd.Context())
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

// completeService offers the running instance's services, if there is one.
func completeService(cmd *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	if client, err := control.Dial(); err == nil && len(args) == 0 {
		state, _ := client.Status(cmd.Context())
		for _, service := range state.Services {
			names = append(names, cobra.CompletionWithDesc(service.Name, string(service.State)))
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
