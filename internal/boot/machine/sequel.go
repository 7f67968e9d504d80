package machine

import (
	"fmt"
	"slices"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

// ending is the way in which a run came to its end.
type ending int

const (
	requested ending = iota // by a stop, a restart, a reload or the shutdown
	succeeded               // it exited with status 0
	crashed                 // any other end, a ready_timeout, or a start that was refused
	unhealthy               // it was stopped for failing its health checks
	missing                 // there is no such program, or console
	starved                 // its start lacked pids, memory or descriptors
	endings
)

func (e ending) failed() bool { return e > succeeded }

// endingOf tells how a run ended. The kind matters only if it had no process.
func endingOf(r *Run, exit status.Exit, kind Failure) ending {
	switch {
	case r.ending:
		return r.verdict
	case exit.Clean():
		return succeeded
	}
	return [...]ending{Refused: crashed, Missing: missing, Transient: starved}[kind]
}

// sequel is what follows an ending.
type sequel int

const (
	restart sequel = iota + 1 // after the restart delay
	stop                      // it stays stopped, and is disabled
	strike                    // it restarts, but too many strikes abort
	abort                     // halinit shuts down, with status 1
	exitAs                    // halinit shuts down, with the service's status
)

type sequels [endings]sequel

// rules is the life cycle. Of the rows that apply to a run, the last that speaks
// of its ending decides.
var rules = [...]struct {
	name    string
	applies func(*Run) bool
	sequels
}{
	{"default", func(*Run) bool { return true },
		sequels{succeeded: restart, crashed: restart, unhealthy: restart, missing: stop, starved: restart}},
	{"critical", func(r *Run) bool { return r.Config.Critical != nil },
		sequels{crashed: strike, unhealthy: strike, starved: strike}},
	{"critical", func(r *Run) bool { return r.Config.Critical != nil && !r.lenient },
		sequels{missing: abort}},
	{"oneshot", func(r *Run) bool { return r.service.oneshot },
		sequels{succeeded: stop, crashed: stop}},
	{"exec", func(r *Run) bool { return r.Role != RoleService },
		sequels{starved: stop}},
	{"on_success restart", func(r *Run) bool { return r.Config.OnSuccess == rcload.Restart },
		sequels{succeeded: restart}},
	{"on_success stop", func(r *Run) bool { return r.Config.OnSuccess == rcload.Stop },
		sequels{succeeded: stop}},
	{"on_success shutdown", func(r *Run) bool { return r.Config.OnSuccess == rcload.Shutdown },
		sequels{succeeded: exitAs}},
	{"on_failure restart", func(r *Run) bool { return r.Config.OnFailure == rcload.Restart && r.service.oneshot },
		sequels{crashed: restart}},
	{"on_failure stop", func(r *Run) bool { return r.Config.OnFailure == rcload.Stop },
		sequels{crashed: stop, unhealthy: stop}},
	{"reboot_on_failure", func(r *Run) bool { return r.Config.RebootOnFailure != "" },
		sequels{crashed: abort, unhealthy: abort, missing: abort, starved: abort}},
	{"on_failure shutdown", func(r *Run) bool { return r.Config.OnFailure == rcload.Shutdown },
		sequels{crashed: exitAs, unhealthy: exitAs, missing: exitAs, starved: exitAs}},
	{failFastFlag, func(r *Run) bool { return r.failFast && r.service.ofBoot },
		sequels{crashed: exitAs, unhealthy: exitAs, missing: exitAs, starved: exitAs}},
}

// sequelOf returns what follows an ending, and the name of the rule that says so.
func sequelOf(r *Run, how ending) (next sequel, name string) {
	for _, rule := range slices.Backward(rules[:]) {
		if rule.sequels[how] != 0 && rule.applies(r) {
			return rule.sequels[how], rule.name
		}
	}
	return restart, "" // A requested end leaves a service as wanted as it is.
}

// endAll shuts down by a rule, because of the run that has just ended.
func (m *Machine) endAll(r *Run, next sequel, rule string) {
	s := r.service
	exit, code := s.lastExit, 1
	// The status of one that halinit stopped for a fault would pass for a clean stop.
	if next == exitAs && !r.ending {
		code = exit.Status()
	}
	message := fmt.Sprintf("service %s %s, and has %s", s.config.Name, exit, rule)
	switch rule {
	case "critical":
		message = fmt.Sprintf("critical service %s %s", s.config.Name, exit)
	case "reboot_on_failure":
		message += " " + s.config.RebootOnFailure
	case failFastFlag:
		message = fmt.Sprintf("%s %s, and %s is given", s.subject(), exit, rule)
	}
	m.fail(s, code, message)
}
