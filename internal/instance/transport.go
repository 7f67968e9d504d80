package instance

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/kernel"
	"github.com/halinit/halinit/internal/binder/tap"
	"github.com/halinit/halinit/internal/instance/chroot"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/sys/rundir"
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
	removeTaps, err := tap.Prepare(dir)
	if err != nil {
		return rundir.Transport{}, err
	}
	in.onClose(removeTaps)
	config := driver.Config{Context: manager, Logger: in.log.Logger, Observer: tap.Open(dir, os.Getpid())}

	wanted := in.options.Transport
	if wanted.Driver == Kernel || wanted.Driver == Auto && in.options.Inputs.Root.IsReal() {
		device, err := in.serveKernel(ctx, wanted.Device, config)
		if err == nil || wanted.Driver == Kernel {
			return rundir.Transport{Device: device}, err
		}
		if !errors.Is(err, kernel.ErrNoDevice) {
			in.log.Info("not using the kernel's binder", "reason", err)
		}
		chroot.ReleaseBinder(in.options.Inputs.Root)
	}
	return rundir.Transport{}, in.serveUser(dir, config)
}

func (in *instance) serveKernel(ctx context.Context, device string, config driver.Config) (string, error) {
	device, err := filepath.Abs(device)
	if err != nil {
		return "", err
	}
	config.MaxHandlers = registry.Handlers
	connection, err := kernel.Open(ctx, device, config)
	if err != nil {
		return "", fmt.Errorf("cannot use the kernel's binder: %w", err)
	}
	in.onClose(connection.Close)
	in.properties.PublishAndroid()
	in.supervisor.ReserveThreads(kernel.MaxLoopers(config.MaxHandlers))
	return device, nil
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
	in.offerDevices(dir, domain)
	return nil
}
