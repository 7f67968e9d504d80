package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"
)

// version is also the version of the packages, whose build reads it from "halinit version".
const version = "0.1.0"

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "halinit %s (%s, linux/%s)\n", version, runtime.Version(), runtime.GOARCH)
			return err
		},
	}
}
