package rcload

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/rcparse"
)

// decoder fills in one service. The parser has checked every value that needs
// no look-up or expansion, so the errors of those are dropped here.
type decoder struct {
	*loader
	*Service
	descriptors map[string]bool // the sockets and files so far
	grace       time.Duration   // for a health check that may be yet to come
}

// decoders has an entry for each option that acts, but for after and
// interface, which depend on other services, and gentle_kill, which always holds.
var decoders = map[string]func(*decoder, rcparse.Line){
	"capabilities":    (*decoder).capabilities,
	"console":         (*decoder).console,
	"critical":        (*decoder).critical,
	"enter_namespace": (*decoder).enterNamespace,
	"env_file":        (*decoder).envFile,
	"file":            (*decoder).file,
	"group":           (*decoder).groups,
	"healthcheck":     (*decoder).healthcheck,
	"ioprio":          (*decoder).ioprio,
	"namespace":       (*decoder).namespace,
	"onrestart":       (*decoder).onrestart,
	"output":          (*decoder).output,
	"pid_file":        (*decoder).pidFile,
	"ready":           (*decoder).ready,
	"schedule":        (*decoder).schedule,
	"socket":          (*decoder).socket,
	"stdio_to_kmsg":   (*decoder).stdioToKmsg,
	"user":            (*decoder).runAs,

	"reboot_on_failure": (*decoder).rebootOnFailure,

	"disabled": func(d *decoder, _ rcparse.Line) { d.Disabled = true },
	"oneshot":  func(d *decoder, _ rcparse.Line) { d.Oneshot = true },
	"override": func(d *decoder, _ rcparse.Line) { d.Override = true },
	"shutdown": func(d *decoder, _ rcparse.Line) { d.ShutdownCritical = true },
	"sigstop":  func(d *decoder, _ rcparse.Line) { d.Sigstop = true },

	"healthcheck_grace": func(d *decoder, o rcparse.Line) { d.grace = seconds(o.Args[0]) },
	"on_failure":        func(d *decoder, o rcparse.Line) { d.OnFailure = Sequel(o.Args[0]) },
	"on_success":        func(d *decoder, o rcparse.Line) { d.OnSuccess = Sequel(o.Args[0]) },
	"ready_timeout":     func(d *decoder, o rcparse.Line) { d.Ready.Timeout = seconds(o.Args[0]) },

	"class":            func(d *decoder, o rcparse.Line) { d.Classes = slices.Compact(slices.Sorted(slices.Values(o.Args))) },
	"emulate_binder":   func(d *decoder, o rcparse.Line) { d.EmulateBinder = new(!slices.Contains(o.Args, "false")) },
	"oom_score_adjust": func(d *decoder, o rcparse.Line) { d.OOMScoreAdjust = new(int(integer(o.Args[0]))) },
	"priority":         func(d *decoder, o rcparse.Line) { d.Priority = new(int(integer(o.Args[0]))) },
	"rlimit":           func(d *decoder, o rcparse.Line) { d.Rlimits = append(d.Rlimits, checked(keyword.ParseRlimit(o.Args))) },
	"setenv":           func(d *decoder, o rcparse.Line) { d.Env = append(d.Env, EnvVar{o.Args[0], o.Args[1]}) },
	"umask":            func(d *decoder, o rcparse.Line) { d.Umask = new(checked(keyword.ParseUmask(o.Args[0]))) },
	"workdir":          func(d *decoder, o rcparse.Line) { d.Workdir = o.Args[0] },
	"writepid":         func(d *decoder, o rcparse.Line) { d.WritePID = o.Args },

	"restart_backoff": func(d *decoder, o rcparse.Line) { d.Backoff = &Backoff{seconds(o.Args[0]), seconds(o.Args[1])} },
	"restart_period":  func(d *decoder, o rcparse.Line) { d.RestartPeriod = time.Duration(integer(o.Args[0])) * time.Second },
	"stop_mode":       func(d *decoder, o rcparse.Line) { d.StopMainOnly = o.Args[0] == "main" },
	"stop_signal":     func(d *decoder, o rcparse.Line) { d.StopSignal = checked(keyword.ParseSignal(o.Args[0])) },
	"stop_timeout":    func(d *decoder, o rcparse.Line) { d.StopTimeout = seconds(o.Args[0]) },
	"timeout_period":  func(d *decoder, o rcparse.Line) { d.Timeout = time.Duration(integer(o.Args[0])) * time.Second },

	"cpu.max":                   func(d *decoder, o rcparse.Line) { d.Limits.CPUs = checked(keyword.ParseCores(o.Args[0])) },
	"memcg.limit_in_bytes":      func(d *decoder, o rcparse.Line) { d.Limits.MemoryBytes = integer(o.Args[0]) },
	"memcg.limit_percent":       func(d *decoder, o rcparse.Line) { d.Limits.MemoryPercent = int(integer(o.Args[0])) },
	"memcg.limit_property":      func(d *decoder, o rcparse.Line) { d.Limits.MemoryProperty = o.Args[0] },
	"memcg.soft_limit_in_bytes": func(d *decoder, o rcparse.Line) { d.Limits.MemorySoftBytes = integer(o.Args[0]) },
	"memcg.swappiness":          func(d *decoder, o rcparse.Line) { d.Limits.Swappiness = new(int(integer(o.Args[0]))) },
	"pids.max":                  func(d *decoder, o rcparse.Line) { d.Limits.PIDs = integer(o.Args[0]) },
}

func checked[T any](value T, _ error) T { return value }
func integer(arg string) int64          { return checked(keyword.ParseInt(arg)) }
func seconds(arg string) time.Duration  { return checked(keyword.ParseSeconds(arg)) }

func (l *loader) decode(source *rcparse.Service) *Service {
	d := decoder{loader: l, Service: newService(source.Pos, source.Name, l.modernArgs(source))}
	d.Source = source
	l.expandable(d.Args, 1, source.ArgPos)
	for _, option := range source.Options {
		switch decode := decoders[option.Keyword]; {
		case decode == nil:
		case slices.ContainsFunc(option.Args, MentionsEnv):
			d.decodeFromEnv(decode, option)
		default:
			decode(&d, option)
		}
	}
	for _, option := range source.Skipped {
		d.failClosed(option)
	}
	if d.Health != nil {
		d.Health.Grace = d.grace
	}
	d.findZone()
	d.checkTogether()
	d.Oneshot = d.Oneshot || d.Ready.Kind == ReadyExit || d.Schedule != nil
	return d.Service
}

// failClosed keeps a bad line from leaving a service with more privilege than
// its author meant it to have, or from making a daemon of a scheduled job.
func (d *decoder) failClosed(option rcparse.Line) {
	switch name := strings.ToLower(option.Keyword); {
	case strings.HasPrefix(name, "user") && d.User == nil, strings.HasPrefix(name, "group") && d.Groups == nil:
		d.refuseIdentity(option, fmt.Errorf("the line %q is in error", option))
	case name == "capabilities" && d.Capabilities == nil:
		d.capabilities(option)
	case name == "schedule" && d.Schedule == nil:
		d.Schedule = &Schedule{Err: fmt.Errorf("%s: the line is in error", option.Pos.FileLine())}
	}
}

func (d *decoder) refuseIdentity(option rcparse.Line, err error) {
	d.IdentityError = fmt.Errorf("%s: %w", option.Pos.FileLine(), err)
}

func (d *decoder) conflict(option rcparse.Line, format string, args ...any) {
	d.diags.Errorf(option.Pos, CodeConflict, format, args...)
}

func (d *decoder) runAs(option rcparse.Line) {
	if user, err := d.user(option.Args[0], option.ArgPos(0)); err != nil {
		d.refuseIdentity(option, err)
	} else {
		d.User = &user
	}
}

// groups follows Android: a second line replaces the primary group and adds to the others.
func (d *decoder) groups(option rcparse.Line) {
	for i, name := range option.Args {
		switch gid, err := d.group(name, option.ArgPos(i)); {
		case err != nil && i == 0:
			d.refuseIdentity(option, err)
		case err != nil:
		case i == 0 && d.Groups != nil:
			d.Groups[0] = gid
		default:
			d.Groups = append(d.Groups, gid)
		}
	}
}

func (d *decoder) capabilities(option rcparse.Line) {
	d.Capabilities = new(uint64)
	for _, name := range option.Args {
		if n, err := keyword.ParseCapability(name); err == nil {
			*d.Capabilities |= 1 << n
		}
	}
}

func (d *decoder) console(option rcparse.Line) {
	switch {
	case d.StdioToKmsg:
		d.conflict(option, "console and stdio_to_kmsg exclude each other")
	default:
		device := cmp.Or(strings.Join(option.Args, ""), d.Property("ro.boot.console"), "console")
		d.Console = path.Join("/dev", path.Join("/", device))
	}
}

func (d *decoder) stdioToKmsg(option rcparse.Line) {
	if d.Console != "" {
		d.conflict(option, "stdio_to_kmsg and console exclude each other")
		return
	}
	d.StdioToKmsg = true
}

// expanded returns an option's arguments expanded and checked.
func (d *decoder) expanded(option rcparse.Line) ([]string, bool) {
	args := make([]string, len(option.Args))
	for i, arg := range option.Args {
		var ok bool
		if args[i], ok = d.expand(arg, option.ArgPos(i)); !ok {
			return nil, false
		}
	}
	return args, d.goodValues(option, d.config.ConcealError(keyword.Option(option.Keyword).Check(args), option.Args))
}

func (d *decoder) critical(option rcparse.Line) {
	args, ok := d.expanded(option)
	if !ok || slices.Contains(args, "window=off") {
		return
	}
	d.Critical = &Critical{Window: DefaultCriticalWindow}
	for _, arg := range args {
		if name, value, _ := strings.Cut(arg, "="); name == "window" {
			d.Critical.Window = time.Duration(integer(value)) * time.Minute
		} else {
			d.Critical.Target = value
		}
	}
}

func (d *decoder) rebootOnFailure(option rcparse.Line) {
	if d.RebootOnFailure != "" {
		d.conflict(option, "a service can have only one reboot_on_failure")
		return
	}
	d.RebootOnFailure = option.Args[0]
}

func (d *decoder) namespace(option rcparse.Line) {
	d.MountNamespace = true
	d.PIDNamespace = d.PIDNamespace || slices.Contains(option.Args, "pid")
}

func (d *decoder) enterNamespace(option rcparse.Line) {
	if d.NetNamespace != "" {
		d.conflict(option, "a service can enter only one network namespace")
		return
	}
	d.NetNamespace, d.MountNamespace = option.Args[1], true
}

// firstDescriptor reports a socket or file that the service has already.
func (d *decoder) firstDescriptor(option rcparse.Line, name string) bool {
	key := option.Keyword + " " + name
	if d.descriptors[key] {
		d.conflict(option, "this service already has the %s", key)
		return false
	}
	if d.descriptors == nil {
		d.descriptors = map[string]bool{}
	}
	d.descriptors[key] = true
	return true
}

func (d *decoder) file(option rcparse.Line) {
	if args, ok := d.expanded(option); ok && d.firstDescriptor(option, args[0]) {
		flags := map[string]int{"r": syscall.O_RDONLY, "w": syscall.O_WRONLY, "rw": syscall.O_RDWR}
		d.Files = append(d.Files, OpenFile{Path: args[0], Flag: flags[args[1]]})
	}
}

func (d *decoder) envFile(option rcparse.Line) {
	if args, ok := d.expanded(option); ok {
		d.EnvFiles = append(d.EnvFiles, EnvFile{Path: args[0], Optional: len(args) > 1})
	}
}

func (d *decoder) pidFile(option rcparse.Line) {
	if args, ok := d.expanded(option); ok {
		d.PIDFile = args[0]
	}
}

func (d *decoder) output(option rcparse.Line) {
	d.Output = map[string]Output{"prefixed": OutputPrefixed, "raw": OutputRaw, "discard": OutputDiscard}[option.Args[0]]
}

func (d *decoder) socket(option rcparse.Line) {
	args := option.Args
	kind := checked(keyword.ParseSocketType(args[1]))
	socket := Socket{Name: args[0], Type: kind.Type, PassCred: kind.PassCred, Listen: kind.Listen, Mode: checked(keyword.ParseMode(args[2]))}
	var userErr, groupErr error
	if len(args) > 3 {
		user, err := d.user(args[3], option.ArgPos(3))
		socket.UID, userErr = user.UID, err
	}
	if len(args) > 4 {
		socket.GID, groupErr = d.group(args[4], option.ArgPos(4))
	}
	if userErr == nil && groupErr == nil && d.firstDescriptor(option, socket.Name) {
		d.Sockets = append(d.Sockets, socket)
	}
}

func (d *decoder) healthcheck(option rcparse.Line) {
	const program = 2
	if d.expandable(option.Args, program+1, option.ArgPos) {
		d.Health = &Healthcheck{Interval: seconds(option.Args[0]), Failures: int(integer(option.Args[1])), Args: option.Args[program:]}
	}
}

func (d *decoder) ioprio(option rcparse.Line) {
	classes := map[string]int{"rt": 1, "be": 2, "idle": 3}
	d.IOPriority = &IOPriority{Class: classes[option.Args[0]], Level: int(integer(option.Args[1]))}
}

func (d *decoder) onrestart(option rcparse.Line) {
	if command := d.modernCommand(option.Nested()); d.goodCommand(command) {
		d.OnRestart = append(d.OnRestart, command)
	}
}

func (d *decoder) ready(option rcparse.Line) {
	d.Ready = Ready{Kind: ReadyKind(option.Args[0]), Timeout: d.Ready.Timeout}
	if d.Ready.Kind == ReadyProperty {
		d.Ready.Property, d.Ready.Value = option.Args[1], option.Args[2]
	}
}
