// Package solo serves a service manager without the rest of halinit.
package solo

import (
	"errors"
	"os"
	"slices"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/tap"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// Manager is an *sm.Manager.
type Manager interface {
	Object() *hwbinder.Binder
	Close()
}

// Serve makes m the context manager of a userspace domain, in a new runtime folder.
// Stopping that, or failing to start it, closes m and removes the folder.
func Serve(m Manager) (dir rundir.Dir, stop func() error, err error) {
	var undo []func() error
	undoAll := func() (err error) {
		m.Close()
		for _, f := range slices.Backward(undo) {
			err = errors.Join(err, f())
		}
		return err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, undoAll())
		}
	}()

	path, err := os.MkdirTemp("", "halinit")
	if err != nil {
		return "", nil, err
	}
	undo = append(undo, func() error { return os.RemoveAll(path) })
	claim, err := rundir.AcquireAt(rundir.Dir(path))
	if err != nil {
		return "", nil, err
	}
	undo = append(undo, claim.Release)
	if _, err := tap.Prepare(claim.Dir); err != nil {
		return "", nil, err
	}
	object, _ := driver.ObjectOf(m.Object()).(driver.Local)
	b, err := broker.New(driver.Config{Context: object})
	if err != nil {
		return "", nil, err
	}
	undo = append(undo, b.Close)
	listener, err := claim.Dir.Listen("unixpacket", rundir.BinderSocket)
	if err != nil {
		return "", nil, err
	}
	undo = append(undo, func() error {
		listener.Close() // The broker may have.
		return nil
	})
	go b.Serve(listener)
	return claim.Dir, undoAll, claim.Publish(rundir.Transport{})
}
