// Package kernel carries hwbinder's transactions over Linux's binder device.
//
// The kernel thinks in threads: a reply, and any call that leads back to a
// waiting caller, reaches only the thread that sent the request. So each
// conversation has a [thread], a goroutine locked to an OS thread, that runs
// nothing but this package's code. Callers and handlers stay on goroutines of
// their own, where a context can end their wait.
//
//	caller ──outgoing──► thread ◄═══ kernel ═══► thread ──incoming──► handler
//	                                                ▲                    │
//	                                                └──── its calls ─────┘
//
// What arrives is copied out of the kernel's memory before anything reads it.
package kernel

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/halinit/halinit/internal/binder/driver"
)

// Limits on the OS threads that a driver occupies.
const (
	// maxCalls bounds the two-way calls under way, apart from those that
	// handlers make. Any more wait their turn.
	maxCalls = 256
	// maxAbandoned bounds the threads that wait for a reply that nobody wants any more.
	maxAbandoned = 8
)

// MaxLoopers returns how many OS threads may come to serve a pool of that many
// handlers. There is one to spare, so that a full pool still hears of deaths.
func MaxLoopers(handlers int) int { return handlers + maxAbandoned + 1 }

// Driver is a connection to the kernel's binder.
type Driver struct {
	config driver.Config
	device *device
	ctx    context.Context // ends when the driver closes
	cancel context.CancelFunc
	close  func() error

	nodes   nodes
	remotes remotes
	manager driver.Object
	loopers loopers

	censusMu sync.Mutex // guards the census of every remote

	handlers  chan struct{} // a semaphore of config.MaxHandlers
	calls     chan struct{} // a semaphore of maxCalls
	abandoned atomic.Int32
}

// Open connects to the binder device at path: as its context manager if config
// has an object for that, and otherwise as a client of the one that it has.
//
// Trying is the only way to learn whether the manager's role is free. The error
// then matches [ErrNoDevice] or [ErrHasManager].
func Open(ctx context.Context, path string, config driver.Config) (driver.Driver, error) {
	dev, err := openDevice(path)
	if err != nil {
		return nil, err
	}
	config = config.WithDefaults()
	d := &Driver{
		config:   config,
		device:   dev,
		nodes:    nodes{byID: map[uint64]*node{}, byObject: map[driver.Local]*node{}},
		remotes:  remotes{byHandle: map[uint32]*remote{}, byCookie: map[uint64]*remote{}},
		handlers: make(chan struct{}, config.MaxHandlers),
		calls:    make(chan struct{}, maxCalls),
	}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	d.close = sync.OnceValue(dev.close)

	if config.Context != nil {
		d.manager = config.Context
		d.nodes.setManager(config.Context)
		err = dev.becomeManager(path)
	} else {
		err = d.findManager(ctx, path)
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	d.loopers.start(d)
	return d, nil
}

// findManager takes hold of handle 0, and closes the driver when that dies. Only
// a call tells whether there is a manager at all.
func (d *Driver) findManager(ctx context.Context, path string) error {
	const codePing = 0x0f504e47
	manager := d.remotes.obtain(d, 0)
	d.manager = manager
	context.AfterFunc(manager.Lifetime(), func() { _ = d.Close() }) // Its owner's Close gets the same error.

	var reply driver.Parcel
	defer reply.Reset()
	err := manager.Transact(ctx, codePing, &driver.Parcel{Data: []byte("android.hidl.base@1.0::IBase\x00\x00\x00\x00")}, &reply)
	switch {
	case errors.Is(err, driver.DeadObject):
		return fmt.Errorf("no service manager runs on %s: %w", path, err)
	case errors.Is(err, driver.FailedTransaction):
		return fmt.Errorf("the kernel refuses calls to the service manager on %s: %w", path, err)
	default:
		return ctx.Err() // Any answer will do.
	}
}

// ContextObject implements [driver.Driver]. The manager gets its own object,
// since the kernel does not let it call handle 0.
func (d *Driver) ContextObject() (driver.Object, error) {
	if d.ctx.Err() != nil {
		return nil, driver.DeadObject
	}
	d.manager.Acquire()
	return d.manager, nil
}

// Done implements [driver.Driver].
func (d *Driver) Done() <-chan struct{} { return d.ctx.Done() }

// Close implements [driver.Driver].
func (d *Driver) Close() error {
	d.cancel()
	err := d.close()
	d.nodes.clear()
	return err
}
