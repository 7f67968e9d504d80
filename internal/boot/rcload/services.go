package rcload

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"syscall"

	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

func newService(pos diag.Position, name string, args []string) *Service {
	return &Service{
		Pos: pos, Name: name, Args: args,
		Classes:       []string{DefaultClass},
		RestartPeriod: DefaultRestartPeriod,
		StopSignal:    syscall.SIGTERM,
		StopTimeout:   DefaultStopTimeout,
	}
}

func (l *loader) addService(file *File, source *rcparse.Service) {
	old := l.config.byName[source.Name]
	if old != nil && old.Pos == source.Pos {
		return // The file is being loaded again, which has its own warning.
	}
	service := l.decode(source)
	service.File = file
	switch {
	case service.Critical != nil && service.has("oneshot") && !l.builtBefore(androidR):
		l.diags.Errorf(source.Pos, CodeConflict, "service %q cannot be both critical and oneshot, and is left out", source.Name)
		l.leftOut[source.Name] = true
		return
	case old != nil && !service.Override:
		l.diags.Errorf(source.Pos, CodeDuplicateService, `service %q is already defined at %s; rename this one, or add "override" to replace that one`,
			source.Name, old.Pos.FileLine())
		return
	case old != nil && old.File.OnVendorSide() != file.OnVendorSide():
		l.diags.Errorf(source.Pos, CodeDuplicateService, "service %q cannot override the one at %s: only one of the two is under /vendor or /odm",
			source.Name, old.Pos.FileLine())
		return
	}
	l.claimInterfaces(service)
	l.checkReady(service)
	if old != nil {
		l.config.Services[l.slots[old.Name]] = nil
		for _, provided := range old.Interfaces {
			if l.claims[provided.String()] == old {
				delete(l.claims, provided.String())
			}
		}
	}
	l.slots[service.Name] = len(l.config.Services)
	l.config.Services = append(l.config.Services, service)
	l.config.byName[service.Name] = service
}

// claimInterfaces gives a service those of its interfaces that it may have.
func (l *loader) claimInterfaces(service *Service) {
	overriding := false
	for _, option := range service.Source.Options {
		overriding = overriding || option.Keyword == "override"
		if option.Keyword != "interface" {
			continue
		}
		provided := Interface{Pos: option.ArgPos(0), Name: option.Args[0], Instance: option.Args[1]}
		switch owner := l.claims[provided.String()]; {
		case owner == service:
			l.diags.Warnf(provided.Pos, CodeDuplicateInterface, "this service already has the interface %s", provided)
		case owner == nil || overriding:
			l.claims[provided.String()] = service
			service.Interfaces = append(service.Interfaces, provided)
		default:
			fix := ""
			if service.Override {
				fix = `; move "override" above this line`
			}
			l.diags.Errorf(provided.Pos, CodeDuplicateInterface, "service %q at %s already provides %s%s", owner.Name, owner.Pos.FileLine(), provided, fix)
		}
	}
}

// checkReady drops a sign of readiness that could never come.
func (l *loader) checkReady(service *Service) {
	var needs string
	switch {
	case service.Ready.Kind == ReadyHealthcheck && service.Health == nil:
		needs = `a "healthcheck" line`
	case service.Ready.Kind == ReadyInterface && !slices.ContainsFunc(service.Interfaces, func(i Interface) bool { return !i.IsAIDL() }):
		needs = `an "interface" line with a HIDL name`
	default:
		return
	}
	// If that line is there but in error, one diagnostic is enough.
	isNeeded := func(line rcparse.Line) bool { return line.Keyword == string(service.Ready.Kind) }
	if !slices.ContainsFunc(service.Source.Skipped, isNeeded) {
		l.diags.Errorf(service.OptionPos("ready"), CodeConflict, `"ready %s" needs %s`, service.Ready.Kind, needs)
	}
	service.Ready = Ready{}
}

func (s *Service) has(keyword string) bool {
	return slices.ContainsFunc(s.Source.Options, func(option rcparse.Line) bool { return option.Keyword == keyword })
}

// Periodic reports whether the service is meant to exit with status 0 and be run again.
func (s *Service) Periodic() bool { return s.OnSuccess == Restart || s.has("restart_period") }

// OptionPos returns where the service last has an option, or else its own position.
func (s *Service) OptionPos(keyword string) diag.Position {
	for _, option := range slices.Backward(s.Source.Options) {
		if option.Keyword == keyword {
			return option.Pos
		}
	}
	return s.Pos
}

// resolveAfter fills in each service's After, less the names that are unknown
// or that close a cycle.
func (l *loader) resolveAfter() {
	const done = -1
	var chain []string
	depth := map[string]int{} // one more than the place in chain, or done
	var visit func(*Service)
	visit = func(service *Service) {
		chain = append(chain, service.Name)
		depth[service.Name] = len(chain)
		listed := map[string]bool{}
		for name, pos := range afterNames(service.Source) {
			switch other := l.config.byName[name]; {
			case listed[name]:
			case other == nil && l.leftOut[name]: // That has its own error.
			case other == nil:
				l.diags.Errorf(pos, CodeUnknownService, "no service is named %q%s", name, l.hints.Hint(name, maps.Keys(l.config.byName)))
			case depth[name] > 0:
				l.diags.Errorf(pos, CodeAfterCycle, "services wait for each other in a cycle: %s", describeCycle(chain[depth[name]-1:]))
			default:
				if depth[name] != done {
					visit(other)
				}
				service.After = append(service.After, name)
			}
			listed[name] = true
		}
		chain = chain[:len(chain)-1]
		depth[service.Name] = done
	}
	for _, service := range l.config.Services {
		if depth[service.Name] != done {
			visit(service)
		}
	}
}

func afterNames(source *rcparse.Service) iter.Seq2[string, diag.Position] {
	return func(yield func(string, diag.Position) bool) {
		for _, option := range source.Options {
			for i, name := range option.Args {
				if option.Keyword == "after" && !yield(name, option.ArgPos(i)) {
					return
				}
			}
		}
	}
}

func describeCycle(names []string) string {
	const shown = 10
	if len(names) > shown {
		names = slices.Concat(names[:shown-1], []string{"...", names[len(names)-1]})
	}
	return strings.Join(names, " -> ") + " -> " + names[0]
}

func (l *loader) user(name string, pos diag.Position) (ids.User, error) {
	user, err := l.config.IDs.User(name)
	if err != nil {
		l.diags = append(l.diags, l.config.UnknownID(pos, CodeUnknownUser, name, err))
	}
	return user, err
}

func (l *loader) group(name string, pos diag.Position) (uint32, error) {
	gid, err := l.config.IDs.Group(name)
	if err != nil {
		l.diags = append(l.diags, l.config.UnknownID(pos, CodeUnknownGroup, name, err))
	}
	return gid, err
}

// UnknownID describes a failed look-up of a user or group. It is only a warning
// if a partition or an image that is not at hand could define the name.
func (c *Config) UnknownID(pos diag.Position, code, name string, err error) diag.Diagnostic {
	d := diag.Diagnostic{Position: pos, Severity: diag.Warning, Code: code}
	switch partition, absent := c.IDs.AbsentPartition(name); {
	case absent:
		d.Message = name + " is unknown here; on a device, /" + partition + "/etc/passwd would define it"
	case c.elsewhere && ids.MayExistElsewhere(err):
		d.Message = name + " is unknown on this machine and to Android, so the image must define it; to check that, give --root DIR"
	default:
		d.Severity, d.Message = diag.Error, err.Error()+oddity(name)
	}
	return d
}
