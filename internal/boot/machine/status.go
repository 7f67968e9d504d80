package machine

import (
	"fmt"
	"slices"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

// Config returns the present configuration.
func (m *Machine) Config() *rcload.Config { return m.config }

// Definition returns that of a service which has just been described, even if a
// reload has removed it.
func (m *Machine) Definition(name string) *rcload.Service { return m.byName[name].config }

// Status describes the machine. The services' uid and usage are for the host to add.
func (m *Machine) Status() status.Report {
	report := status.Report{Stage: m.stage, Failures: slices.Clone(m.failed), Services: make([]status.Service, len(m.services))}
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
		Name:      s.config.Name,
		State:     s.state,
		Restarts:  s.restarts,
		Ready:     s.ready,
		Problem:   s.problem(),
		Reason:    s.reason,
		LastExit:  s.lastExit,
		Disabled:  s.disabled,
		Oneshot:   s.oneshot,
		CrashLoop: s.crashLooping(),
		StartLoop: s.postponed.pending(),
		File:      s.config.Pos.File,
		Line:      s.config.Pos.Line,
	}
	if r := s.run; r != nil && r.pid != 0 {
		described.PID, described.StartedAt = r.pid, r.startedAt
	} else if r != nil {
		described.BlockedOn = r.stalledOn
	}
	if s.state == status.Restarting {
		described.RestartAt = s.restartAt
	}
	if plan := s.config.Schedule; plan != nil {
		described.Schedule = plan.Text
	}
	if s.alarm.pending() {
		described.NextRun = s.nextRun
	}
	for _, iface := range s.config.Interfaces {
		described.Interfaces = append(described.Interfaces, iface.String())
	}
	return described
}

const problemOfUnkillable = "is still there after SIGKILL; is it asleep on a hung mount or device?"

// problem says what is wrong with a service, to follow its name.
func (s *service) problem() string {
	switch plan := s.config.Schedule; {
	case s.crashLooping():
		return s.problemOfCrashLoop()
	case s.postponed.pending():
		return s.problemOfLoop()
	case plan != nil && plan.Err != nil && !s.disabled:
		return "cannot keep its schedule: " + plan.Err.Error()
	}
	switch s.state {
	case status.Stopped:
		if s.ended.failed() && !s.dismissed {
			return s.lastFailure()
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
		if !s.lastExit.Clean() || s.ended.failed() || !s.config.Periodic() {
			return s.lastFailure()
		}
	case status.Stopping:
		switch {
		case s.run.unkillable:
			return problemOfUnkillable
		case s.wanted && s.run.verdict.failed():
			return "is being stopped: " + s.run.cause
		case s.wanted:
			return "is being restarted"
		}
	case status.Starting, status.Running:
		return s.runProblem()
	}
	return ""
}

func (s *service) runProblem() string {
	switch {
	case s.run.stalledOn != "":
		return "is stuck in its start: it waits for " + s.run.stalledOn
	case s.run.misses > 0:
		return "failed its health check, which " + s.run.lastMiss
	case s.ofBoot && s.run.Config.Ready.Kind == rcload.ReadyExit:
		return "has not finished"
	case s.ready:
		return ""
	case s.oneshot && (!s.ofBoot || s.run.Config.Ready.Kind == rcload.ReadyStarted): // They come and go, as lazy HALs do.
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
