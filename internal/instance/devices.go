package instance

import (
	"os"
	"sync"

	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/emulate"
	"github.com/halinit/halinit/internal/binder/trap"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// binderDevices are the emulated /dev/hwbinder and its kin. They cost nothing
// until a program needs them.
type binderDevices struct {
	in     *instance
	config emulate.Config // with no broker on the kernel's driver

	mu     sync.Mutex
	server *emulate.Server
}

func (in *instance) binderDevices() *binderDevices {
	in.devices.in = in
	return &in.devices
}

func (in *instance) offerDevices(dir rundir.Dir, domain *broker.Broker) {
	d := &in.devices
	d.config = emulate.Config{Runtime: dir, InDev: in.options.Inputs.PID1, Broker: domain, Log: in.log.Logger}
	in.onClose(func() error {
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.server == nil {
			return nil
		}
		return d.server.Close()
	})
}

// preferMemfd tells Android's libcutils to make shared memory without /dev/ashmem,
// which Linux no longer has. It only does so if asked.
func (in *instance) preferMemfd() error {
	const useMemfd, apiLevel = "sys.use_memfd", "ro.build.version.sdk"
	if _, err := os.Stat("/dev/ashmem"); err == nil || in.store.Get(apiLevel) == "" || in.store.Get(useMemfd) != "" {
		return nil
	}
	return in.store.Set(useMemfd, "true")
}

// Prepare makes the devices, if that has not been done.
func (d *binderDevices) Prepare() (err error) {
	if d.config.Broker == nil {
		return trap.ErrNotNeeded
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.server == nil {
		d.in.supervisor.ReserveThreads(emulate.Threads)
		d.server, err = emulate.Start(d.config)
	}
	return err
}

// Serve takes over the listener of a program that Prepare has been called for.
func (d *binderDevices) Serve(listener int, service string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.server.Serve(listener, service)
}
