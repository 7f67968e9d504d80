package keyword

import (
	"errors"
	"fmt"
	"strings"
)

const execSyntax = "[[LABEL [USER [GROUP]...]] --] PROGRAM [ARG]..."

var commands = []*Keyword{
	{Name: "bootchart", Params: params(choice("action", "start", "stop")), Ignored: true,
		Help: "Start or stop Android's boot profiler; see `halinit timeline`."},
	{Name: "bootchart_init", Origin: Retired, Until: "7.1", Ignored: true,
		Help: "Start Android's boot profiler."},
	{Name: "chdir", Params: params(path), Origin: Retired, Until: "5.1", Ignored: true,
		Help: "Change init's own folder; see the `workdir` option."},
	{Name: "chmod", Params: params(mode, path),
		Help: "Change a file's mode, without following a final symlink."},
	{Name: "chown", Params: params(user, group.optional(), path),
		Help: "Change a file's owner, without following a final symlink."},
	{Name: "chroot", Params: params(path), Origin: Retired, Until: "5.1", Ignored: true,
		Help: "Change init's own root; see `--root`."},
	{Name: "class_reset", Params: params(class),
		Help: "Stop the class's services without disabling them, and hold the action queue until they have gone."},
	{Name: "class_reset_post_data", Params: params(class), Origin: Retired, Until: "12L", Ignored: true,
		Help: "Stop the class's services that started after an encrypted `/data` was mounted."},
	{Name: "class_restart", Params: params(choice("flag", "--only-enabled").optional(), class),
		Help: "Restart the class's services, disabled ones too unless the flag is given."},
	{Name: "class_start", Params: params(class),
		Help: "Start the class's services that are not disabled."},
	{Name: "class_start_post_data", Params: params(class), Origin: Retired, Until: "12L", Ignored: true,
		Help: "Start again what `class_reset_post_data` stopped."},
	{Name: "class_stop", Params: params(class),
		Help: "Stop and disable the class's services, and hold the action queue until they have gone."},
	{Name: "copy", Params: params(path.named("source"), path.named("target")),
		Help: "Copy a file's content. A new target gets mode 0600."},
	{Name: "copy_per_line", Params: params(path.named("source"), path.named("target")),
		Help: "Copy a file with one write for each line."},
	{Name: "domainname", Params: params(text("name")), MachineWide: true,
		Help: "Set the NIS domain name."},
	{Name: "enable", Params: params(service),
		Help: "Clear `disabled`, and start the service if its class was started meanwhile."},
	{Name: "enter_default_mount_ns", Ignored: true,
		Help: "Leave the mount namespace of the bootstrap APEXes."},
	{Name: "exec", Params: params(program, rest), syntax: execSyntax, bind: bindExec,
		Help: "Run a program and hold the action queue until it exits. The SELinux label, usually `-`, is ignored."},
	{Name: "exec_background", Params: params(program, rest), syntax: execSyntax, bind: bindExec,
		Help: "Run a program without waiting for it."},
	{Name: "exec_start", Params: params(service),
		Help: "Start a service as a oneshot and hold the action queue until it exits."},
	{Name: "export", Params: params(envName, text("value")),
		Help: "Set an environment variable for everything that starts later."},
	{Name: "export_rc", Params: params(path), Origin: Retired, Until: "5.1",
		Help: "The same as `load_exports`."},
	{Name: "hostname", Params: params(text("name")), MachineWide: true,
		Help: "Set the host name."},
	{Name: "ifup", Params: params(text("interface")), MachineWide: true,
		Help: "Bring a network interface up."},
	{Name: "init_user0", Ignored: true,
		Help: "Prepare the first user's encrypted storage."},
	{Name: "insmod", Params: params(flag("-f"), path, text("option").optional().many()), MachineWide: true,
		Help: "Load a kernel module; `-f` skips its version checks."},
	{Name: "install_keyring", Origin: Retired, Until: "8.1", Ignored: true,
		Help: "Make the keyring for file encryption."},
	{Name: "installkey", Params: params(path), Ignored: true,
		Help: "Install a file system's encryption key."},
	{Name: "interface_restart", Params: params(instance),
		Help: "Restart the service with exactly that `interface` line."},
	{Name: "interface_start", Params: params(instance),
		Help: "Start the service with exactly that `interface` line."},
	{Name: "interface_stop", Params: params(instance),
		Help: "Stop the service with exactly that `interface` line."},
	{Name: "load_all_props", Origin: Retired, Until: "5.1",
		Help: "The same as `load_persist_props`."},
	{Name: "load_exports", Params: params(path),
		Help: "Run each `export NAME VALUE` line of a file."},
	{Name: "load_persist_props",
		Help: "Load the saved `persist.*` properties, and save them from then on."},
	{Name: "load_system_props", Ignored: true,
		Help: "Does nothing on Android either: `.prop` files load before any action."},
	{Name: "log", Params: params(text("word").many()), Origin: Retired, Until: "5.1",
		Help: "Write a line to halinit's log."},
	{Name: "loglevel", Params: params(integer("level", 0, 7)),
		Help: "Set how much halinit logs, from 0 (least) to 7 (debug)."},
	{Name: "mark_post_data", Ignored: true,
		Help: "Note that an encrypted `/data` is mounted."},
	{Name: "mkdir", Params: params(flag("-p").own(), Param{Name: "path", check: checkFolder}, mode.optional(), user.optional(), group.optional(), Param{Name: "option", check: checkMkdirOption}.optional().upTo(2)),
		Help: "Make a folder, by default 0755, or apply the mode and owner to one that exists. `-p`, which is halinit's own, makes its parents too, and without a mode leaves a folder that exists as it is. The options `encryption=` and `key=` are ignored."},
	{Name: "mount", Params: params(text("type"), text("device"), path, text("flag").optional().many()), MachineWide: true,
		syntax: "TYPE DEVICE PATH [FLAG]... [OPTIONS]",
		Help:   "Mount a file system, with flags such as `ro`, `bind` and `nosuid`."},
	{Name: "mount_all", Params: params(rest), syntax: "[FSTAB] [--early|--late]", MachineWide: true,
		Help: "Mount what an Android fstab lists and, unless `--early`, fire `nonencrypted`."},
	{Name: "parse_apex_configs", Origin: Retired, Until: "10", Ignored: true,
		Help: "Load the rc files of APEXes."},
	{Name: "perform_apex_config", Params: params(choice("flag", "--bootstrap").optional()), Ignored: true,
		Help: "Set up the mounted APEXes."},
	{Name: "powerctl", Params: params(Param{Name: "target", check: checkPowerctl}), Origin: Retired, Until: "7.1",
		Help: "The same as `setprop sys.powerctl TARGET`."},
	{Name: "readahead", Params: params(path, choice("flag", "--fully").optional()),
		Help: "Read a file, or the files in a folder, into the page cache, in the background."},
	{Name: "remount_userdata", Ignored: true,
		Help: "Mount `/data` again during a userspace reboot."},
	{Name: "restart", Params: params(choice("flag", "--only-if-running").optional(), service),
		Help: "Stop a service if it runs, and start it."},
	{Name: "restorecon", Params: params(path.many()), Ignored: true,
		Help: "Restore files' SELinux labels."},
	{Name: "restorecon_recursive", Params: params(path.many()), Ignored: true,
		Help: "Restore the SELinux labels of whole trees."},
	{Name: "rm", Params: params(path),
		Help: "Remove a file."},
	{Name: "rmdir", Params: params(path),
		Help: "Remove an empty folder."},
	{Name: "setcon", Params: params(text("label")), Origin: Retired, Until: "5.1", Ignored: true,
		Help: "Change init's SELinux domain."},
	{Name: "setenforce", Params: params(text("mode")), Origin: Retired, Until: "5.1", Ignored: true,
		Help: "Turn SELinux enforcement on or off."},
	{Name: "setkey", Params: params(rest), Origin: Retired, Until: "5.1", Ignored: true,
		Help: "Change the console's key map."},
	{Name: "setprop", Params: params(Param{Name: "property", check: checkSettable}, text("value")), verify: verifyValue,
		Help: "Set a property, other than `ctl.*`."},
	{Name: "setrlimit", Params: rlimitParams, verify: verifyRlimit,
		Help: "Set a resource limit for everything that starts later."},
	{Name: "setsebool", Params: params(text("name"), text("value")), Origin: Retired, Until: "5.1", Ignored: true,
		Help: "Set an SELinux boolean."},
	{Name: "setusercryptopolicies", Params: params(path), Origin: Retired, Until: "6", Ignored: true,
		Help: "Set the encryption policies of users' folders."},
	{Name: "start", Params: params(service),
		Help: "Start a service, even a disabled one."},
	{Name: "stop", Params: params(service),
		Help: "Stop and disable a service, and hold the action queue until it has gone."},
	{Name: "swapon_all", Params: params(path.named("fstab").optional()), MachineWide: true,
		Help: "Turn on the swap space that an Android fstab lists."},
	{Name: "symlink", Params: params(path.named("target"), path),
		Help: "Make a symlink at PATH."},
	{Name: "sysclktz", Params: params(integer("minutes", -15*60, 15*60)), MachineWide: true,
		Help: "Set the kernel's time zone, in minutes west of Greenwich."},
	{Name: "trigger", Params: params(event),
		Help: "Add an event to the end of the queue."},
	{Name: "umount", Params: params(path), MachineWide: true,
		Help: "Unmount a file system."},
	{Name: "umount_all", Params: params(path.named("fstab").optional()), MachineWide: true,
		Help: "Unmount what an Android fstab lists."},
	{Name: "update_linker_config", Ignored: true,
		Help: "Write the configuration of Android's dynamic linker."},
	{Name: "verity_load_state", Origin: Retired, Until: "10", Ignored: true,
		Help: "Load the state of dm-verity."},
	{Name: "verity_update_state", Ignored: true,
		Help: "Publish the state of dm-verity as properties."},
	{Name: "wait", Params: params(path, seconds.optional()),
		Help: "Hold the action queue until a file exists, by default for at most 5 seconds."},
	{Name: "wait_for_prop", Params: params(property, text("value")), verify: verifyValue,
		Help: "Hold the action queue until a property has the value."},
	{Name: "write", Params: params(path, text("content")),
		Help: "Write to a file, adding no newline. A new file gets mode 0600."},
}

func checkSettable(name string) error {
	verb, isControl := strings.CutPrefix(name, "ctl.")
	if !isControl {
		return CheckPropertyName(name)
	}
	switch strings.TrimPrefix(verb, "interface_") {
	case "start", "stop", "restart":
		return fmt.Errorf("an action cannot set %s; use the command %q", name, verb)
	}
	return fmt.Errorf("an action cannot set %s, or any other ctl.* property", name)
}

// checkFolder keeps a "mkdir -p" that lacks its path from making a folder of that name.
func checkFolder(arg string) error {
	if arg == "-p" {
		return errors.New(`no path follows "-p"`)
	}
	return checkPath(arg)
}

func verifyValue(args []string) error {
	if err := CheckPropertyValue(args[0], args[1]); err != nil {
		return &ArgError{1, err}
	}
	return nil
}
