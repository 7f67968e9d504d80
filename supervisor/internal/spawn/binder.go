package spawn

import (
	"errors"

	"github.com/halinit/halinit/internal/binder/trap"
	"github.com/halinit/halinit/internal/boot/launcher"
)

// planBinder decides whether the program gets the emulated binder devices.
func (l *launch) planBinder() error {
	binder := l.spawner.Binder
	if l.forAndroid && binder.BeforeAndroid != nil {
		binder.BeforeAndroid()
	}
	wanted := binder.Mode == launcher.EmulateAll || binder.Mode != launcher.EmulateNone && l.forAndroid
	if choice := l.Service.EmulateBinder; choice != nil {
		wanted = *choice
	}
	if !wanted || binder.Devices == nil {
		return nil
	}
	if err := l.mayBlock("the binder devices"); err != nil {
		return err
	}
	switch err := binder.Devices.Prepare(); {
	case err == nil:
		l.plan.TrapBinder = true
	case Transient(err):
		return err
	case !errors.Is(err, trap.ErrNotNeeded):
		l.warnOfBinder(err.Error())
	}
	return nil
}

// warnOfBinder warns once for each cause, which is seldom the service's own.
func (l *launch) warnOfBinder(cause string) {
	const message = "a program runs without the binder devices"
	l.spawner.warnOnce("binder\x00"+cause, message, "service", l.Service.Name, "cause", cause)
	if l.OnWarning != nil {
		l.OnWarning(message + ": " + cause)
	}
}
