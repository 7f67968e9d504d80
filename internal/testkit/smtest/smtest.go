// Package smtest serves a service manager to tests, without the rest of halinit.
package smtest

import (
	"errors"
	"os"

	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/sm"
)

// Serve makes m the context manager of a userspace domain, in a new runtime folder.
// Stopping that closes m too.
func Serve(m *sm.Manager) (dir rundir.Dir, stop func() error, err error) {
	path, err := os.MkdirTemp("", "sm")
	if err != nil {
		return "", nil, err
	}
	claim, err := rundir.AcquireAt(rundir.Dir(path))
	if err != nil {
		return "", nil, err
	}
	listener, err := claim.Dir.Listen("unixpacket", rundir.BinderSocket)
	if err != nil {
		return "", nil, err
	}
	object, _ := driver.ObjectOf(m.Object()).(driver.Local)
	b, err := broker.New(driver.Config{Context: object})
	if err != nil {
		return "", nil, err
	}
	go b.Serve(listener)
	stop = func() error {
		m.Close()
		return errors.Join(b.Close(), claim.Release(), os.RemoveAll(path))
	}
	return claim.Dir, stop, claim.Publish(rundir.Transport{})
}
