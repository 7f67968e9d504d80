package supervisor

import (
	"errors"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/supervisor/internal/spawn"
)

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
