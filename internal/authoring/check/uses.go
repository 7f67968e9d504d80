package check

import (
	"iter"
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

// argument is one argument of a line, with what the keyword table says of it.
type argument struct {
	*keyword.Param
	text string
	pos  diag.Position
}

// known reports whether the value does not wait for expansion.
func (a argument) known() bool { return !strings.Contains(a.text, "$") }

func arguments(k *keyword.Keyword, line rcparse.Line) iter.Seq[argument] {
	return func(yield func(argument) bool) {
		params, _ := k.Bind(line.Args) // The loader reports a line that does not bind.
		for i := range params {
			if !yield(argument{&params[i], line.Args[i], line.ArgPos(i)}) {
				return
			}
		}
	}
}

// argumentsOfKind yields those of a command's arguments. Most commands have none, and are not bound at all.
func argumentsOfKind(command rcparse.Line, kinds ...keyword.Kind) iter.Seq[argument] {
	return func(yield func(argument) bool) {
		k := keyword.Command(command.Keyword)
		takesOne := false
		for i := range k.Params {
			takesOne = takesOne || slices.Contains(kinds, k.Params[i].Kind)
		}
		if takesOne {
			arguments(k, command)(func(arg argument) bool { return !slices.Contains(kinds, arg.Kind) || yield(arg) })
		}
	}
}

// names is a set of names, some of which are known only up to a ${property}.
type names struct{ exact, prefixes map[string]bool }

func newNames(known ...string) names {
	n := names{map[string]bool{}, map[string]bool{}}
	for _, name := range known {
		n.add(name)
	}
	return n
}

func (n names) add(name string) {
	if prefix, _, expands := strings.Cut(name, "$"); expands {
		n.prefixes[prefix] = true
	} else {
		n.exact[name] = true
	}
}

func (n names) mayHave(name string) bool {
	for i := 0; len(n.prefixes) > 0 && i <= len(name); i++ {
		if n.prefixes[name[:i]] {
			return true
		}
	}
	return n.exact[name]
}

// uses is what the scripts do anywhere, whether or not that line ever runs: a
// line that does not has a diagnostic of its own.
type uses struct {
	defined    map[string]bool // services, with those that were left out for an error
	classes    map[string]bool // that have a member
	interfaces map[string]bool // that a service provides

	started, enabled                 names // services
	startedClasses, restartedClasses names
	fired                            names
	made                             map[string]bool // paths that a command creates or mounts on
	chmodded                         map[string]bool
	set                              map[string]bool     // properties
	exported                         map[string][]string // the values of each variable
}

// builtinEvents are fired by halinit or by Android's init themselves.
var builtinEvents = []string{
	"early-init", "init", "late-init", "charger", "shutdown", halinitEvent,
	"defaultcrypto", "encrypt", "userspace-reboot-requested", "userspace-reboot-resume",
}

const halinitEvent = "boot-completed"

func collectUses(config *rcload.Config) uses {
	u := uses{
		defined: map[string]bool{}, classes: map[string]bool{}, interfaces: map[string]bool{}, made: map[string]bool{}, chmodded: map[string]bool{}, set: map[string]bool{}, exported: map[string][]string{},
		started: newNames(), enabled: newNames(), startedClasses: newNames(), restartedClasses: newNames(), fired: newNames(builtinEvents...),
	}
	for _, file := range config.Files {
		for _, service := range file.Parsed.Services {
			u.defined[service.Name] = true
		}
	}
	for _, service := range config.Services {
		for _, class := range service.Classes {
			u.classes[class] = true
		}
		for _, provided := range service.Interfaces {
			u.interfaces[provided.String()] = true
		}
		for _, name := range service.After {
			u.started.add(name)
		}
	}
	for command := range config.Commands {
		u.note(command)
	}
	return u
}

func (u *uses) note(command rcparse.Line) {
	args, last := command.Args, ""
	if len(args) > 0 {
		last = args[len(args)-1]
	}
	switch command.Keyword {
	case "start", "exec_start":
		u.started.add(last)
	case "restart":
		if len(args) == 1 {
			u.started.add(last)
		}
	case "enable":
		u.enabled.add(last)
	case "class_start":
		u.startedClasses.add(last)
	case "class_restart":
		u.startedClasses.add(last)
		if len(args) == 1 {
			u.restartedClasses.add(last)
		}
	case "trigger":
		u.fired.add(last)
	case "mount_all":
		u.fired.add("nonencrypted")
	case "chmod":
		u.chmodded[path.Clean(last)] = true
	case "symlink", "copy", "copy_per_line":
		u.made[path.Clean(last)] = true
	case "setprop":
		u.set[args[0]] = true
	case "write":
		u.made[path.Clean(args[0])] = true
	case "mount":
		u.made[path.Clean(args[2])] = true
	case "export":
		u.exported[args[0]] = append(u.exported[args[0]], last)
	}
}
