package emulate

import (
	"sync"

	"golang.org/x/sys/unix"
)

// closer closes descriptors that came from programs, where that holds up nobody:
// the last close of a socket may linger, and that of a network file may hang.
type closer struct {
	mu      sync.Mutex
	fds     []int
	running bool
}

func (c *closer) close(fd int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fds = append(c.fds, fd); !c.running {
		c.running = true
		go c.run()
	}
}

func (c *closer) run() {
	for {
		c.mu.Lock()
		fds := c.fds
		c.fds, c.running = nil, len(fds) > 0
		c.mu.Unlock()
		if len(fds) == 0 {
			return
		}
		for _, fd := range fds {
			unix.Close(fd)
		}
	}
}
