package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/instance"
	"github.com/halinit/halinit/internal/instance/chroot"
	"github.com/halinit/halinit/internal/log/initlog"
)

// addChrootFlag gives "run" its --chroot. The command line is then read twice: by
// the process that the user started, which only waits, and by its child inside.
func addChrootFlag(run *cobra.Command, from *inputFlags) {
	dir := run.Flags().String("chroot", "", "make `DIR`, a root file system or a firmware dump, the real / of all that runs")
	_ = run.MarkFlagDirname("chroot") // It fails only for a flag that does not exist.
	flag := func(name string) string { return run.Flag(name).Value.String() }

	run.PreRunE = func(*cobra.Command, []string) error {
		switch {
		case !run.Flag("chroot").Changed:
			return nil
		case *dir == "":
			return usageError{errors.New("--chroot needs a folder")}
		case from.root != "":
			return usageError{errors.New("give either --chroot or --root")}
		}
		request, err := from.request(nil)
		if err != nil {
			return err
		}
		if !chroot.Started() {
			status, err := chroot.Run(*dir)
			if err != nil {
				return err
			}
			return exitStatus(status)
		}

		log := initlog.New(os.Stderr, flag("log-format") == "json")
		defer log.Close()
		options := chroot.Options{Dir: *dir, Properties: request.Given, Log: log.Logger}
		if instance.Driver(flag("transport")) != instance.User {
			options.BinderDevice = flag("binder-device")
		}
		from.entered, err = chroot.Enter(options)
		return err
	}
}
