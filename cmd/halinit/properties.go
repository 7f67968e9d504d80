package main

import "github.com/spf13/cobra"

func propertyCommands() []*cobra.Command { return nil }
