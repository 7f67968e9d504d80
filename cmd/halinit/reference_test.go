package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/halinit/halinit/internal/testkit/manual"
)

//go:generate go test -run TestReferenceIsCurrent -update-manual

func TestReferenceIsCurrent(t *testing.T) {
	root := newRootCommand()
	var page strings.Builder
	for _, group := range root.Groups() {
		page.WriteString("\n## " + group.ID + "\n\n")
		for _, command := range root.Commands() {
			if command.GroupID == group.ID {
				describe(&page, "", command)
			}
		}
	}
	manual.Generated(t, "docs/reference/commands.md", page.String())
}

// describe writes a line for a command, for each of its flags, and for its subcommands.
func describe(page *strings.Builder, parent string, command *cobra.Command) {
	fmt.Fprintf(page, "- **`%s`**: %s.\n", parent+strings.Replace(command.Use, " [flags]", "", 1), command.Short)
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		value, meaning := pflag.UnquoteUsage(flag)
		spelling := strings.TrimSpace("--" + flag.Name + " " + value)
		if flag.Shorthand != "" {
			spelling = "-" + flag.Shorthand + ", " + spelling
		}
		switch flag.DefValue {
		case "", "false", "[]", "0s":
		default:
			meaning += " (default `" + flag.DefValue + "`)"
		}
		fmt.Fprintf(page, "  - `%s`: %s\n", spelling, meaning)
	})
	for _, child := range command.Commands() {
		describe(page, command.Name()+" ", child)
	}
}
