package instance

import (
	"context"
	"errors"

	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/rundir"
)

// Transport says which binder driver to use.
type Transport struct {
	Driver Driver
	// Device is the kernel's binder device.
	Device string
}

// Driver is a value of --transport.
type Driver string

// The choices of driver.
const (
	// Auto is the kernel's if its device is there and has no manager, and no
	// other root is given. Otherwise it is the userspace one.
	Auto   Driver = "auto"
	User   Driver = "user"
	Kernel Driver = "kernel"
)

// serveBinder makes the service manager handle 0 of a driver, and says which.
func (in *instance) serveBinder(ctx context.Context, dir rundir.Dir) (rundir.Transport, error) {
	manager, ok := driver.ObjectOf(in.manager.Object()).(driver.Local)
	if !ok {
		return rundir.Transport{}, errors.New("the service manager is not a local object")
	}
	config := driver.Config{Context: manager, Logger: in.log.Logger}

	if in.options.Transport.Driver == Kernel {
		return rundir.Transport{}, errors.New("this build has no kernel driver")
	}
	return rundir.Transport{}, in.serveUser(dir, config)
}

func (in *instance) serveUser(dir rundir.Dir, config driver.Config) error {
	domain, err := broker.New(config)
	if err != nil {
		return err
	}
	in.onClose(domain.Close)
	listener, err := dir.Listen("unixpacket", rundir.BinderSocket)
	if err != nil {
		return err
	}
	go domain.Serve(listener)
	return nil
}
