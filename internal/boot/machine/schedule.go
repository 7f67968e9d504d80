package machine

import (
	"time"

	"github.com/halinit/halinit/internal/boot/status"
)

// clockWatch is how often a job that waits for a date looks whether the clock has been set.
const clockWatch = 30 * time.Second

// appointment is when a scheduled job runs.
type appointment struct {
	alarm   *timer // is pending while the schedule is in force
	nextRun time.Time
	// kept is the date of the last run. However the clock is set, none up to it is due again.
	kept     time.Time
	skipping bool // the last run that was due was skipped
}

// keepSchedule sets or clears a job's alarm, as its state calls for.
func (m *Machine) keepSchedule(s *service) {
	plan := s.config.Schedule
	switch inForce := plan != nil && plan.Err == nil && m.stage == status.Booted && !s.disabled && !s.dismissed && !s.removed; {
	case !inForce:
		m.timers.cancel(s.alarm)
	case s.alarm.pending():
	case plan.Every > 0:
		m.runEvery(s, m.host.Now())
	default:
		m.awaitDate(s)
	}
}

// runEvery goes by the machine's own clock, which cannot be set.
func (m *Machine) runEvery(s *service, last time.Time) {
	every, now := s.config.Schedule.Every, m.host.Now()
	due := last.Add(now.Sub(last).Truncate(every) + every)
	s.nextRun = m.date().Add(due.Sub(now)).In(time.Local)
	s.alarm = m.timers.add(due, func() {
		m.runEvery(s, due)
		m.runJob(s)
	})
}

func (m *Machine) awaitDate(s *service) {
	plan, date := s.config.Schedule, m.date()
	from := date
	if from.Before(s.kept) {
		from = s.kept
	}
	s.nextRun = plan.Next(from.In(plan.Zone))
	s.alarm = m.after(min(s.nextRun.Sub(date), clockWatch), func() {
		// One run stands for all that a jump of the clock has passed over.
		if date := m.date(); !date.Before(s.nextRun) {
			s.kept = date
			m.runJob(s)
		}
		m.awaitDate(s)
	})
}

func (m *Machine) runJob(s *service) {
	var obstacle string
	if before := s.dismissedBefore(map[*service]bool{}); s.wanted || s.run != nil {
		obstacle = "the last run is not over"
	} else if before != nil {
		obstacle = "it comes after " + before.config.Name + ", which was stopped"
	}
	switch {
	case obstacle == "":
		s.skipping, s.trail = false, trail{}
		m.start(s, "its schedule")
		s.ofBoot = false
	case !s.skipping:
		s.skipping = true
		m.log.Warn("skipping scheduled runs while "+obstacle, "service", s.config.Name)
	}
}

// dismissedBefore returns a service that starting s would start, and that was stopped on purpose.
func (s *service) dismissedBefore(seen map[*service]bool) *service {
	for _, before := range s.after.list {
		if before.wanted || before.completed || seen[before] {
			continue
		}
		if seen[before] = true; before.dismissed {
			return before
		}
		if found := before.dismissedBefore(seen); found != nil {
			return found
		}
	}
	return nil
}
