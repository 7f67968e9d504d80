package keyword

import (
	"errors"
	"fmt"
)

// maxGroups is a primary group and Android's 32 others.
const maxGroups = 33

var options = []*Keyword{
	{Name: "after", Params: params(service.many()), Origin: Halinit, Repeats: true,
		Help: "Start those services first and wait until they are ready; stop in the reverse order."},
	{Name: "capabilities", Params: params(parsed("capability", ParseCapability).optional().many()),
		Help: "Run with exactly these capabilities, named without `CAP_`."},
	{Name: "capability", Params: params(rest), Origin: Retired, Until: "5.1", Ignored: true,
		Help: "Accepted, but never implemented; see `capabilities`."},
	{Name: "class", Params: params(class.many()),
		Help: "Belong to these classes instead of `default`."},
	{Name: "console", Params: params(text("device").optional()),
		Help: "Use `/dev/DEVICE` as stdin, stdout and stderr. The default is `ro.boot.console`, else `console`. If it cannot be opened, the service is disabled."},
	{Name: "cpu.max", Params: params(numeric(parsed("cores", ParseCores))), Origin: Halinit,
		Help: "Limit CPU time to that many cores; fractions are allowed."},
	{Name: "critical", Params: params(Param{Name: "setting", check: checkCriticalSetting}.expanded().optional().upTo(2)),
		syntax: "[window=MINUTES|off] [target=TARGET]",
		Help:   "End halinit at the fifth crash within the window, by default 4 minutes, or if the program is missing."},
	{Name: "disabled",
		Help: "Do not start with the class, only by name or by interface."},
	{Name: "emulate_binder", Params: params(boolean("enabled").optional()), Origin: Halinit,
		Help: "Give the service emulated binder devices, or with `false` do not, whatever `--emulate-binder` says."},
	{Name: "enter_namespace", Params: params(choice("type", "net"), path),
		Help: "Join the network namespace at that path."},
	{Name: "env_file", Params: params(path.expanded(), choice("flag", "optional").optional()), Origin: Halinit, Repeats: true,
		Help: "Read `NAME=VALUE` lines into the environment at each start, before `setenv`. An `optional` file may be missing."},
	{Name: "file", Params: params(Param{Name: "path", check: checkAbsolutePath}.expanded(), choice("access", "r", "w", "rw")), Repeats: true,
		Help: "Open a file and pass its descriptor in `ANDROID_FILE_<path>`."},
	{Name: "gentle_kill",
		Help: "Stop with SIGTERM before SIGKILL, as halinit always does."},
	{Name: "group", Params: params(group.fromEnv().upTo(maxGroups)),
		Help: "Run with these groups; the first is primary."},
	{Name: "healthcheck", Params: params(period, integer("failures", 1, maxCount), program.named("command").expanded().many()),
		Origin: Halinit, bind: bindHealthcheck,
		Help: "Run the command that often, and restart the service after that many failures in a row."},
	{Name: "healthcheck_grace", Params: params(seconds), Origin: Halinit,
		Help: "Count no failed checks for this long after a start, unless one has passed."},
	{Name: "interface", Params: params(Param{Name: "name", check: checkInterface}, Param{Name: "instance", check: checkInstanceName}), Repeats: true,
		Help: "Provide a HAL, named `package@1.0::IFoo` or `aidl`, so that a client's request can start the service."},
	{Name: "ioprio", Params: params(choice("class", "rt", "be", "idle"), integer("level", 0, 7)),
		Help: "Set the I/O scheduling class, and a level from 0 to 7."},
	{Name: "keycodes", Params: params(integer("keycode", 0, 0x2ff).expanded().many()), Ignored: true,
		Help: "Start when these keys are pressed together."},
	{Name: "memcg.limit_in_bytes", Params: params(integer("bytes", 0, maxBytes)),
		Help: "Limit memory."},
	{Name: "memcg.limit_percent", Params: params(integer("percent", 0, maxCount)),
		Help: "Limit memory to a share of the machine's."},
	{Name: "memcg.limit_property", Params: params(property),
		Help: "Limit memory to the bytes that a property gives."},
	{Name: "memcg.soft_limit_in_bytes", Params: params(integer("bytes", 0, maxBytes)),
		Help: "Set the soft memory limit."},
	{Name: "memcg.swappiness", Params: params(integer("swappiness", 0, maxCount)),
		Help: "Set how readily the service's memory is swapped."},
	{Name: "namespace", Params: params(choice("namespace", "pid", "mnt").upTo(2)),
		Repeats: true, Help: "Run in new namespaces; `pid` implies `mnt`."},
	{Name: "on_failure", Params: params(sequel), Origin: Halinit,
		Help: "After a crash or a failed start: start it again, as by default; leave it stopped; or end halinit with its status."},
	{Name: "on_success", Params: params(sequel), Origin: Halinit,
		Help: "The same after an exit with status 0."},
	{Name: "oneshot",
		Help: "Do not restart after an exit."},
	{Name: "onrestart", Params: params(text("command").expanded(), rest.expanded()), Repeats: true,
		Help: "Run a command whenever the service is about to be restarted."},
	{Name: "oom_score_adjust", Params: params(integer("adjustment", -1000, 1000)),
		Help: "Set `oom_score_adj`, from -1000 to 1000."},
	{Name: "output", Params: params(choice("mode", "prefixed", "raw", "discard")), Origin: Halinit,
		Help: "Pass its output on with its name before each line, as by default; in whole lines, unchanged; or not at all."},
	{Name: "override",
		Help: "Replace an earlier service of the same name."},
	{Name: "pid_file", Params: params(path.expanded()), Origin: Halinit,
		Help: "The program forks and exits; its descendant that this file names becomes the main process."},
	{Name: "pids.max", Params: params(integer("count", 1, maxCount)), Origin: Halinit,
		Help: "Limit the number of processes and threads."},
	{Name: "priority", Params: params(integer("priority", -20, 19)),
		Help: "Set the nice value, from -20 to 19."},
	{Name: "ready", Params: params(choice("sign", "notify", "interface", "property", "healthcheck", "exit"), property.optional(), text("value").optional()),
		syntax: "notify|interface|healthcheck|exit|property NAME VALUE", verify: verifyReady, Origin: Halinit,
		Help: "Count as ready at `READY=1`, once its interfaces are registered, at the first passed check, once it has exited with status 0, which makes it `oneshot`, or once a property has the value."},
	{Name: "ready_timeout", Params: params(period), Origin: Halinit,
		Help: "Count it as a crash if the service is not ready this long after its start."},
	{Name: "reboot_on_failure", Params: params(Param{Name: "target", check: checkPowerctl}),
		Help: "End halinit if the service cannot start or exits uncleanly. The target begins with `reboot` or `shutdown`."},
	{Name: "restart_backoff", Params: params(period.named("min"), period.named("max")), verify: verifyBackoff, Origin: Halinit,
		Help: "Wait MIN seconds before a restart, doubling up to MAX, in place of `restart_period`."},
	{Name: "restart_period", Params: params(integer("seconds", 0, maxCount)),
		Help: "Restart this long after the last start. The default is 5, which is also the least after a crash."},
	{Name: "rlimit", Params: rlimitParams, verify: verifyRlimit, Repeats: true,
		Help: "Set a resource limit, such as `nofile`; `unlimited` or -1 lifts it."},
	{Name: "schedule", Params: params(parsed("cron", ParseSchedule).fromEnv()), syntax: `"CRON"`, Origin: Halinit,
		Help: "Run as a job by the clock, not with the class: five fields as in a crontab, a word such as `@hourly`, or `@every 30s`."},
	{Name: "seclabel", Params: params(text("label")), Ignored: true,
		Help: "Run in an SELinux domain."},
	{Name: "setenv", Params: params(envName, text("value").fromEnv()), Repeats: true,
		Help: "Set an environment variable. The value is expanded only if it mentions `${env.NAME}`."},
	{Name: "shutdown", Params: params(choice("behavior", "critical")),
		Help: "Keep running during a shutdown until the other services have stopped."},
	{Name: "sigstop",
		Help: "Stop with SIGSTOP just before the program runs, for a debugger to attach."},
	{Name: "socket", Repeats: true,
		Params: params(Param{Name: "name", check: checkSocketName}, parsed("type", ParseSocketType), mode, user.optional(), group.optional(), text("label").optional()),
		Help:   "Bind `/dev/socket/NAME` and pass it in `ANDROID_SOCKET_<name>`. The type is `stream`, `dgram` or `seqpacket`, with `+passcred` and `+listen` as wanted."},
	{Name: "stdio_to_kmsg",
		Help: "Send stdout and stderr to the kernel's log."},
	{Name: "stop_mode", Params: params(choice("mode", "group", "main")), Origin: Halinit,
		Help: "Send the stop signal to the process group, as by default, or to the main process alone. SIGKILL takes all."},
	{Name: "stop_signal", Params: params(parsed("signal", ParseSignal)), Origin: Halinit,
		Help: "Stop with this signal instead of SIGTERM."},
	{Name: "stop_timeout", Params: params(seconds), Origin: Halinit,
		Help: "Wait this long after the stop signal before SIGKILL. The default is 5."},
	{Name: "task_profiles", Params: params(text("profile").many()), Ignored: true, Repeats: true,
		Help: "Apply Android's named scheduling profiles."},
	{Name: "timeout_period", Params: params(integer("seconds", 1, maxCount)),
		Help: "Kill the service this long after each start."},
	{Name: "umask", Params: params(parsed("mode", ParseUmask).fromEnv()), Origin: Halinit,
		Help: "Run with this file mode mask, in octal."},
	{Name: "updatable", Ignored: true,
		Help: "Allow an APEX to replace the service."},
	{Name: "user", Params: params(user.fromEnv()),
		Help: "Run as this user, by name or number."},
	{Name: "workdir", Params: params(path.fromEnv()), Origin: Halinit,
		Help: "Run in this folder."},
	{Name: "writepid", Params: params(path.many()),
		Help: "Write the pid to these files at each start."},
}

// bindHealthcheck tells the program from its arguments, which HCL writes as one list.
func bindHealthcheck(args []string) ([]Param, error) {
	bound := params(period, integer("failures", 1, maxCount), program.named("command"))
	for range args[len(bound):] {
		bound = append(bound, text("command").expanded())
	}
	return bound, nil
}

func verifyRlimit(args []string) error {
	_, err := ParseRlimit(args)
	return err
}

func verifyBackoff(args []string) error {
	least, _ := ParseSeconds(args[0])
	if most, _ := ParseSeconds(args[1]); most < least {
		return &ArgError{1, fmt.Errorf("the longest delay, %s, is below the shortest, %s", args[1], args[0])}
	}
	return nil
}

func verifyReady(args []string) error {
	switch {
	case args[0] != "property" && len(args) > 1:
		return &ArgError{1, fmt.Errorf("nothing may follow %q", "ready "+args[0])}
	case args[0] != "property":
		return nil
	case len(args) != 3:
		return errors.New(`"ready property" takes a name and a value`)
	}
	return CheckPropertyValue(args[1], args[2])
}
