package main

import (
	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/instance/control"
)

func newTimelineCommand() *cobra.Command {
	var asSVG bool
	cmd := &cobra.Command{
		Use:     "timeline",
		Short:   "Show where the time of the boot went",
		Example: "  halinit timeline --svg > boot.svg",
		Args:    cobra.NoArgs,
		RunE: withInstance(func(cmd *cobra.Command, client control.Client, _ []string) error {
			timeline, err := client.Timeline(cmd.Context())
			switch {
			case err != nil:
				return err
			case asSVG:
				return timeline.WriteSVG(cmd.OutOrStdout())
			}
			return timeline.WriteText(cmd.OutOrStdout())
		}),
	}
	cmd.Flags().BoolVar(&asSVG, "svg", false, "print an SVG chart")
	return cmd
}
