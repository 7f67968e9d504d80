package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/text/version"
)

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version, as --version does",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprint(cmd.OutOrStdout(), version.Line("halinit"))
			return err
		},
	}
}
