package main

import "github.com/spf13/cobra"

func authoringCommands() []*cobra.Command {
	return []*cobra.Command{
		newCheckCommand(),
		newSimulateCommand(),
		newWhyCommand(),
		newFmtCommand(),
		newConvertCommand(),
	}
}

// failUnless returns err, or else status 1 for a failure that has been reported already.
func failUnless(good bool, err error) error {
	if err == nil && !good {
		return exitStatus(1)
	}
	return err
}
