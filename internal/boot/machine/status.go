package machine

import (
	"fmt"
	"slices"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/rcparse"
)

// Config returns the present configuration.
func (m *Machine) Config() *rcload.Config { return m.config }

// Definition returns that of a service which has just been described, even if a
// reload has removed it.
func (m *Machine) Definition(name string) *rcload.Service { return m.byName[name].config }

// Status describes the machine. The services' uid and usage are for the host to add.
func (m *Machine) Status() status.Report {
	report := status.Report{Stage: m.stage, Services: make([]status.Service, len(m.services))}
	for i, s := range m.services {
		report.Services[i] = s.describe()
	}
	if c := m.main.current; c != nil {
		report.Hold = &status.Hold{Command: c.String(), File: c.Pos.File, Line: c.Pos.Line, Since: c.Began}
	}
	return report
}

func (s *service) describe() status.Service {
	described := status.Service{
		Name:     s.config.Name,
		State:    s.state,
		Restarts: s.restarts,
		Ready:    s.ready,
		Problem:  s.problem(),
		Reason:   s.reason,
		LastExit: s.lastExit,
		Disabled: s.disabled,
		File:     s.config.Pos.File,
		Line:     s.config.Pos.Line,
	}
	if r := s.run; r != nil && r.pid != 0 {
		described.PID, described.StartedAt = r.pid, r.startedAt
	} else if r != nil {
		described.BlockedOn = r.stalledOn
	}
	if s.state == status.Restarting {
		described.RestartAt = s.restartAt
	}
	for _, iface := range s.config.Interfaces {
		described.Interfaces = append(described.Interfaces, iface.String())
	}
	return described
}

// problem says what is wrong with a service, to follow its name.
func (s *service) problem() string {
	switch s.state {
	case status.Stopped:
		if exit := s.lastExit; exit != nil && !exit.Clean() && !exit.Requested && !s.dismissed {
			return exit.String()
		}
	case status.Waiting:
		if s.stuckOn != nil {
			return fmt.Sprintf("waits for %s, which %s", s.stuckOn.config.Name, s.stuckOn.downfall())
		}
		if blocker := s.after.find(func(before *service) bool { return !before.usable() }); blocker != nil {
			return "waits for " + blocker.config.Name + " to be ready"
		}
		return "is starting"
	case status.Restarting:
		if !s.lastExit.Clean() || !isPeriodic(s.config) {
			return s.lastExit.String()
		}
	case status.Stopping:
		if s.wanted {
			return "is being restarted"
		}
	case status.Starting, status.Running:
		return s.runProblem()
	}
	return ""
}

// isPeriodic reports whether a service is meant to end and be run again.
func isPeriodic(service *rcload.Service) bool {
	return slices.ContainsFunc(service.Source.Options, func(option rcparse.Line) bool { return option.Keyword == "restart_period" })
}

func (s *service) runProblem() string {
	switch {
	case s.run.stalledOn != "":
		return "is stuck in its start: it waits for " + s.run.stalledOn
	case s.run.misses > 0:
		return "failed its health check, which " + s.run.lastMiss
	case s.ready, s.oneshot: // Oneshots, lazy HALs among them, come and go.
		return ""
	case s.run.shown:
		return "has not forked and written its pid_file"
	}
	switch want := s.run.Config.Ready; want.Kind {
	case rcload.ReadyNotify:
		return "has not sent READY=1"
	case rcload.ReadyInterface:
		return "has not registered all of its interfaces"
	case rcload.ReadyProperty:
		return fmt.Sprintf("is not ready until %s is %q", want.Property, want.Value)
	case rcload.ReadyHealthcheck:
		return "has not passed a health check"
	default:
		return "is starting"
	}
}
