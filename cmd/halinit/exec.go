package main

import (
	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/instance/guest"
	"github.com/halinit/halinit/internal/sys/rundir"
)

func newExecCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exec -- COMMAND [ARG]...",
		Short: "Run a command inside the instance, with its root and binder devices",
		Long: `Run a command inside the instance, with its root and binder devices.

The command gets this one's stdio, terminal, signals and environment, and its
status is this one's. It is for root and for the user that halinit runs as.`,
		Example:               "  halinit exec -- /system/bin/lshal",
		Args:                  cobra.MinimumNArgs(1),
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			dir, err := rundir.Find()
			if err != nil {
				return err
			}
			status, err := guest.Run(cmd.Context(), dir, args, func(text string) { cmd.PrintErrln("halinit:", text) })
			if err != nil {
				return err
			}
			return exitStatus(status)
		},
	}
	cmd.Flags().SetInterspersed(false)
	return cmd
}
