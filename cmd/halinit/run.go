package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/binder/kernel"
	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/instance"
)

func newRunCommand() *cobra.Command {
	var options instance.Options
	cmd := &cobra.Command{
		Use:   "run [flags] [FILE|DIR]... [-- COMMAND [ARG]...]",
		Short: "Boot: run the rc files, and serve properties and HALs",
		Long: `Boot: run the rc files, and serve properties and HALs.

With no FILE or DIR, halinit reads /etc/init, and as PID 1 or below --root
Android's places too. COMMAND starts once the boot is complete; when it ends, the
rest shuts down and halinit exits with its status.`,
		Example: "  halinit run web.rc\n  halinit run --root build/root -- sh",
	}
	from := addInputFlags(cmd)
	driver := addChoiceFlag(cmd, "transport", "the binder driver", string(instance.Auto), string(instance.User), string(instance.Kernel))
	format := addChoiceFlag(cmd, "log-format", "the form of all output", "console", "json")
	emulate := addChoiceFlag(cmd, "emulate-binder", "which programs get binder devices where the kernel's are not in use; auto is Android's",
		string(launcher.EmulateAuto), string(launcher.EmulateAll), string(launcher.EmulateNone))
	cmd.Flags().StringVar(&options.Transport.Device, "binder-device", kernel.DefaultDevice, "`PATH` of the kernel's binder device")
	cmd.Flags().BoolVar(&options.Strict, "strict", false, "refuse to boot if any file has an error")
	addChrootFlag(cmd, from)
	cmd.Flags().BoolVar(&options.WaitReady, "wait-ready", false, "start COMMAND only once health would pass")
	cmd.Flags().BoolVar(&options.FailFast, "fail-fast", false, "end with the status of an exec, job or start that fails during the boot")
	remapped := cmd.Flags().IntSlice("remap-exit", nil, "exit with 0 in place of status `N`; may be repeated")

	cmd.RunE = func(cmd *cobra.Command, paths []string) (err error) {
		// Nothing after -- is no command, so that one entry point serves with a CMD and without.
		if dash := cmd.ArgsLenAtDash(); dash >= 0 && dash < len(paths) {
			paths, options.Command = paths[:dash], paths[dash:]
		}
		if options.WaitReady && options.Command == nil {
			return usageError{errors.New("--wait-ready holds back a command, and none follows --")}
		}
		if i := slices.IndexFunc(*remapped, func(status int) bool { return status < 0 || status > 255 }); i >= 0 {
			return usageError{fmt.Errorf("--remap-exit %d: an exit status is from 0 to 255", (*remapped)[i])}
		}
		if i := slices.IndexFunc(paths, isProgram); i >= 0 {
			return usageError{fmt.Errorf("%s is a program, not an rc file; to run it, put -- before it", paths[i])}
		}
		// Clients, which have other working folders, are told these paths.
		for i := range paths {
			if paths[i], err = filepath.Abs(paths[i]); err != nil {
				return err
			}
		}
		if options.Inputs, err = from.request(paths); err != nil {
			return err
		}
		options.Inputs.PID1 = os.Getpid() == 1
		options.Transport.Driver, options.JSON = instance.Driver(driver.value), format.value == "json"
		options.EmulateBinder = launcher.BinderMode(emulate.value)
		if status := instance.Run(cmd.Context(), options); !slices.Contains(*remapped, status) {
			return exitStatus(status)
		}
		return nil
	}
	return cmd
}

// isProgram reports whether a file is a binary, or a script for another interpreter.
func isProgram(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Mode()&0o111 == 0 {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	line, _ := bufio.NewReader(file).ReadSlice('\n') // A part of the line will do.
	return bytes.HasPrefix(line, []byte("\x7fELF")) || bytes.HasPrefix(line, []byte("#!/")) && !bytes.Contains(line, []byte("halinit"))
}

// choice is a flag that takes one of a few words.
type choice struct {
	value string
	words []string
}

// addChoiceFlag adds a flag whose default is the first of the words.
func addChoiceFlag(cmd *cobra.Command, name, usage string, words ...string) *choice {
	c := &choice{value: words[0], words: words}
	cmd.Flags().Var(c, name, usage)
	// It fails only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
	return c
}

func (c *choice) String() string { return c.value }
func (c *choice) Type() string   { return strings.Join(c.words, "|") }

func (c *choice) Set(word string) error {
	if !slices.Contains(c.words, word) {
		return fmt.Errorf("want one of %s", strings.Join(c.words, ", "))
	}
	c.value = word
	return nil
}
