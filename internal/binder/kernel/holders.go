package kernel

import (
	"context"
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
)

// pollInterval is how often a watched object's holders are counted. The kernel
// does not tell when they change.
const pollInterval = 250 * time.Millisecond

// census is what the context manager knows of an object's holders.
//
// The kernel reports one sum: the processes that hold the object, and the
// unfinished transactions that are addressed to it or that bring it home. The
// manager's notice that a lazy HAL is idle brings it home, and the HAL asks to
// unregister before it has finished with that notice. Taken at its word, the sum
// would show a client at that very moment, and the HAL would never exit.
type census struct {
	// notices counts the [driver.Homeward] calls that took the object along while
	// nobody held it, and that may be unfinished.
	notices int
	count   int // at the last look
	// version rises whenever the count has changed, or may have changed and changed back.
	version uint64
}

// Holders implements [driver.Remote]. The count is too high while calls to the
// object are under way, but those have a holder behind them. A kernel too old to
// count gives an error and one holder, so that no HAL is taken for idle.
func (r *remote) Holders() (driver.Holders, error) {
	r.driver.censusMu.Lock()
	defer r.driver.censusMu.Unlock()
	err := r.recount()
	return driver.Holders{Count: r.census.count}, err
}

func (r *remote) recount() error {
	dev := r.driver.device
	if !dev.enter() {
		return driver.DeadObject
	}
	defer dev.leave()
	info := abi.NodeInfo{Handle: r.handle}
	if err := dev.ioctl(abi.IoctlNodeInfo, unsafe.Pointer(&info)); errors.Is(err, unix.EPERM) {
		return driver.PermissionDenied
	} else if err != nil {
		r.census.count = 1
		return fmt.Errorf("%w: the kernel cannot count an object's clients: %w", driver.InvalidOperation, err)
	}
	c, others := &r.census, max(int(info.Strong)-1, 0)
	c.notices = min(c.notices, others)
	if count := others - c.notices; count != c.count {
		c.count = count
		c.version++
	}
	return nil
}

// handOn runs write, which gives the kernel a message, and enters the objects in
// the message in their censuses. Nobody counts, or hands them on, in between.
func (d *Driver) handOn(m *message, write func()) {
	if len(m.handedOn) == 0 {
		write()
		return
	}
	d.censusMu.Lock()
	defer d.censusMu.Unlock()
	asNotice := make([]bool, len(m.handedOn))
	for i, r := range m.handedOn {
		asNotice[i] = m.homeward && r.recount() == nil && r.census.count == 0
	}
	for i, r := range m.handedOn {
		if asNotice[i] {
			r.census.notices++
		} else {
			r.census.notices = 0 // From here on, a count that remains may be a client's.
			r.census.version++
		}
	}
	write()
}

// WatchHolders implements [driver.Remote].
func (r *remote) WatchHolders(changed func()) (stop func()) {
	ctx, cancel := context.WithCancel(r.driver.ctx)
	seen := r.censusVersion()
	go func() {
		ticker := time.NewTicker(pollInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			// Once stopped, the handle may stand for another object.
			if version := r.censusVersion(); version != seen && ctx.Err() == nil {
				seen = version
				changed()
			}
		}
	}()
	return cancel
}

func (r *remote) censusVersion() uint64 {
	r.driver.censusMu.Lock()
	defer r.driver.censusMu.Unlock()
	_ = r.recount() // Holders reports the error.
	return r.census.version
}
