// Command halinit is Android's init, property service and hwservicemanager as
// one static binary for Linux containers. Run "halinit help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/boot/launcher"
	_ "github.com/halinit/halinit/internal/prop/quickget" // A plain getprop ends there, before main.
)

// linkNames are the commands that a link to the binary can stand for.
var linkNames = []string{"getprop", "setprop", "start", "stop", "lshal"}

// rootUsage spells out "run", which is what an entry point with a stray argument usually lacks.
const rootUsage = `halinit run [flags] [FILE|DIR]... [-- COMMAND [ARG]...]
       halinit -- COMMAND [ARG]...
       halinit SUBCOMMAND [ARG]...`

func main() {
	launcher.RunIfAsked()
	os.Exit(execute(commandLine(os.Args, os.Getpid())))
}

// commandLine spells out the subcommand that a link's name or a shorthand implies.
func commandLine(argv []string, pid int) []string {
	name, args := filepath.Base(argv[0]), argv[1:]
	switch {
	case slices.Contains(linkNames, name):
		return append([]string{name}, args...)
	case len(args) == 0 && pid == 1, len(args) > 0 && args[0] == "--":
		return append([]string{"run"}, args...)
	case len(args) > 0 && args[0] == "--version":
		return append([]string{"version"}, args[1:]...)
	}
	return args
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "halinit",
		Short:         "Android's init, properties and HAL service manager for any Linux container",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	add := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, command := range commands {
			command.GroupID = title
			root.AddCommand(command)
		}
	}
	add("Services", append(serviceCommands(), newExecCommand())...)
	add("Properties", propertyCommands()...)
	add("HALs", halCommands()...)
	add("Authoring", authoringCommands()...)
	root.AddCommand(newVersionCommand())
	return root
}

// exitStatus is an error that ends the program with that status and no message.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// usageError marks a mistake on the command line that only the command itself can see.
type usageError struct{ error }

// execute runs one command and returns the exit status: 1 if it failed, and 2 if
// it was never properly asked for.
func execute(args []string) int {
	root := newRootCommand()
	root.SetArgs(args)
	accepted := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		accepted = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(context.Background())
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	if !accepted {
		err = errors.New(plainly(err))
	}
	fmt.Fprintf(os.Stderr, "halinit: %v\n", err)
	if !accepted || errors.As(err, new(usageError)) {
		usage := cmd.UseLine()
		if cmd == root {
			usage = rootUsage
		}
		fmt.Fprintf(os.Stderr, "usage: %s\nRun \"%s --help\" for more.\n", usage, cmd.CommandPath())
		return 2
	}
	return 1
}
