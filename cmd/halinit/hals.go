package main

import "github.com/spf13/cobra"

func halCommands() []*cobra.Command { return nil }
