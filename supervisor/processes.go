package supervisor

import (
	"errors"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/supervisor/internal/spawn"
)

// stranger is the service under which lines from outside every service are filed.
const stranger = "syslog"

// AddOutput adds a message to the output of the service that a process belongs to.
// While stdout is slow it waits, as a write to the service's own pipe would.
func (s *Supervisor) AddOutput(pid int, message []byte) {
	name, ok := s.host.spawner.Owner(pid)
	if !ok {
		name = stranger
	}
	s.options.Logs.Add(name, message)
}

// RunGuest runs the command of a "halinit exec". It returns the status that a shell
// would, and why if the command could not be run.
func (s *Supervisor) RunGuest(guest launcher.Guest) (exitStatus int, err error) {
	exit, err := s.host.spawner.RunGuest(guest)
	if err != nil {
		return spawn.FailureStatus(err), err
	}
	if exit.Cause != "" {
		err = errors.New(exit.Cause)
	}
	return exit.Status(), err
}
