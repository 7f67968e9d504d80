package why

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/rcparse"
)

const (
	startTopic = "start"
	// maxListed bounds the details of one kind under a link.
	maxListed = 5
)

// explainStart says what starts a service. With onDemand, a client's request would.
func (s *study) explainStart(service *rcload.Service, onDemand bool) {
	paper, now := s.boot.Service(service.Name), s.live.service(service.Name)
	hasRun := now != nil && (now.PID != 0 || now.LastExit != nil)
	switch {
	case paper.Started:
		s.explainStarted(service, paper.Status)
	case service.Schedule != nil && !service.Disabled && service.Schedule.Err == nil:
		s.add(sound, startTopic, "by the clock, on the schedule %q", service.Schedule.Text)
	case paper.Status.Problem != "" && !hasRun:
		l := s.add(broken, startTopic, "it %s", paper.Status.Problem)
		if l.fix = howToSet(l.text); strings.Contains(l.text, "the environment variable") { // halinit's may differ from this command's.
			l.verdict = unsure
		}
	case onDemand:
		s.add(sound, startTopic, "lazy: the first client of one of its interfaces starts it")
	case hasRun:
		s.add(sound, startTopic, "not by the boot, but since then: %s", now.Reason)
	case s.explainOnRestart(service):
	default:
		s.explainNotStarted(service)
	}
	s.explainDependencies(service, map[string]bool{})
}

var unsetName = regexp.MustCompile(`(environment variable|property) (\S+) is not set`)

// howToSet returns the fix for a problem that is an unset variable or property, or else "".
func howToSet(problem string) string {
	switch match := unsetName.FindStringSubmatch(problem); {
	case match == nil:
		return ""
	case match[1] == "property":
		return fmt.Sprintf("boot with --prop %[1]s=VALUE, set it in a .prop file, or give it a default: ${%[1]s:-VALUE}", match[2])
	default:
		return fmt.Sprintf("start halinit with %[1]s in its environment, or give it a default: ${env.%[1]s:-VALUE}", match[2])
	}
}

// explainOnRestart adds the onrestart line of another service that starts this one, if there is one.
func (s *study) explainOnRestart(service *rcload.Service) bool {
	isMeant := func(command rcparse.Line) bool { // A phone's hwservicemanager restarts whole classes.
		return starts(service)(command) && (command.Keyword != "class_restart" || !service.Disabled)
	}
	for _, other := range s.Config.Services {
		if i := slices.IndexFunc(other.OnRestart, isMeant); i >= 0 && other != service {
			command := other.OnRestart[i]
			l := s.add(sound, startTopic, `not at boot, but whenever %s restarts: "onrestart %s" at %s`, other.Name, command, command.Pos.FileLine())
			if s.listIdleStarts(l, service); len(l.details) > 0 {
				l.verdict = unsure
			}
			return true
		}
	}
	return false
}

// explainDependencies adds the broken links of the services that one comes after.
// The simulation cannot, since in it every program runs.
func (s *study) explainDependencies(service *rcload.Service, seen map[string]bool) {
	for _, name := range service.After {
		if seen[name] {
			continue
		}
		seen[name] = true
		before, other := s.Config.Service(name), *s
		other.links = nil
		other.explainDefinition(before)
		other.explainProgram(before)
		for _, l := range other.links {
			if l.verdict == broken {
				s.add(broken, "after", "%s waits for %s: %s", service.Name, name, l.text).fix = l.fix
			}
		}
		s.explainDependencies(before, seen)
	}
}

func (s *study) explainStarted(service *rcload.Service, paper status.Service) {
	l := s.add(sound, startTopic, "at boot: %s", paper.Reason)
	if waits := s.boot.Assumed; len(waits) > 0 && s.live == nil {
		l.detail(`assuming that something ends each wait of the boot, such as %q; "halinit simulate" shows them`, waits[0].Command)
	}
	if paper.State != status.Stopped || paper.LastExit == nil || !paper.LastExit.Requested {
		return
	}
	for _, action := range slices.Backward(s.Config.Actions) {
		if i := slices.IndexFunc(action.Commands, stops(service)); i >= 0 && s.boot.Ran(action) {
			command := action.Commands[i]
			s.add(unsure, startTopic, "then %q stops it, on %s", command, action.Trigger).
				mend("%s: remove this command", command.Pos.FileLine())
			return
		}
	}
}

func (s *study) explainNotStarted(service *rcload.Service) {
	l := s.add(broken, startTopic, "no class_start of its class (%s) runs", strings.Join(service.Classes, ", "))
	l.mend(`%s: give it a class that is started, such as main, or add "class_start %s" to an action%s`,
		service.OptionPos("class").FileLine(), service.Classes[0], suggest.Hint(service.Classes[0], s.startedClasses))
	if service.Disabled {
		l.text = "it is disabled, so its class does not start it, and no start command runs"
		l.mend(`%s: remove "disabled", or add "start %s" to an action; to start it once: halinit start %[2]s`,
			service.OptionPos("disabled").FileLine(), service.Name)
	}
	for _, action := range s.Config.Actions {
		if i := slices.IndexFunc(action.Commands, stops(service)); i >= 0 && s.boot.Ran(action) && !service.Disabled {
			l.text = "it is stopped, and so disabled, before its class starts"
			l.mend("%s: remove %q", action.Commands[i].Pos.FileLine(), action.Commands[i])
			return
		}
	}
	s.listIdleStarts(l, service)
}

// listIdleStarts adds the commands that would start a service if they ran, and what would make the first one run.
func (s *study) listIdleStarts(l *link, service *rcload.Service) {
	for _, action := range s.Config.Actions {
		i := slices.IndexFunc(action.Commands, starts(service))
		if i < 0 || s.boot.Ran(action) || len(l.details) == maxListed {
			continue
		}
		if len(l.details) == 0 {
			s.mendAction(l, action)
		}
		l.detail("%q at %s never runs: it is on %s, and %s",
			action.Commands[i], action.Commands[i].Pos.FileLine(), action.Trigger, s.boot.WhyNotRun(action))
	}
}

// mendAction says what would make an action run.
func (s *study) mendAction(l *link, action *rcload.Action) {
	var settings, variables []string
	for _, condition := range action.Conditions {
		value := strings.Replace(condition.Value, "*", "VALUE", 1)
		switch variable, isVariable := strings.CutPrefix(condition.Property, keyword.EnvPrefix); {
		case machine.Holds(condition, s.Config.Lookup(s.boot.Property)(condition.Property)):
		case isVariable:
			variables = append(variables, variable+"="+value)
		default:
			settings = append(settings, condition.Property+" "+value)
		}
	}
	early := func(setting string) bool { return strings.HasPrefix(setting, "ro.") }
	switch hold := s.boot.Hold; {
	case hold != nil:
		l.mend("%s:%d: the boot never gets past %q; provide what it waits for, or remove it", hold.File, hold.Line, hold.Command)
	case s.boot.Loop != nil:
		l.mend("%s: this action keeps triggering itself, so the boot never comes to rest", s.boot.Loop.Pos.FileLine())
	case len(variables) > 0:
		l.mend("start halinit with %s in its environment", strings.Join(variables, " and "))
	case len(settings) > 0 && action.Event == "" && !slices.ContainsFunc(settings, early):
		l.mend("halinit setprop %s", strings.Join(settings, " && halinit setprop "))
	case len(settings) > 0:
		for i, setting := range settings {
			settings[i] = strings.Replace(setting, " ", "=", 1)
		}
		l.mend("boot with --prop %s, or set that in a .prop file", strings.Join(settings, " --prop "))
	case action.Event != "":
		l.mend(`%s: use an event that is fired, such as boot, or add "trigger %s" to an action that runs`, action.Pos.FileLine(), action.Event)
	}
}

func (s *study) startedClasses(yield func(string) bool) {
	for command := range s.Config.Commands {
		if command.Keyword == "class_start" && !yield(command.Args[0]) {
			return
		}
	}
}

// starts returns a test for the commands that would start a service.
func starts(service *rcload.Service) func(rcparse.Line) bool {
	return func(command rcparse.Line) bool {
		switch command.Keyword {
		case "start", "exec_start", "enable":
			return target(command) == service.Name
		case "restart": // With a flag, it leaves a stopped service alone.
			return command.Args[0] == service.Name
		case "class_restart":
			return (!service.Disabled || len(command.Args) == 1) && slices.Contains(service.Classes, target(command))
		case "class_start":
			return !service.Disabled && slices.Contains(service.Classes, target(command))
		case "setprop":
			return command.Args[0] == "ctl.start" && target(command) == service.Name
		}
		return false
	}
}

// stops returns a test for the commands that would stop a service.
func stops(service *rcload.Service) func(rcparse.Line) bool {
	return func(command rcparse.Line) bool {
		switch command.Keyword {
		case "stop":
			return target(command) == service.Name
		case "class_stop", "class_reset":
			return slices.Contains(service.Classes, target(command))
		}
		return false
	}
}

func target(command rcparse.Line) string { return command.Args[len(command.Args)-1] }
