package propserver

import (
	"fmt"
	"net"
	"slices"
	"sync"
)

const (
	maxConnectionsPerUID = 256
	// maxConnections binds all but root and halinit's own uid.
	maxConnections = 2048
)

// callers counts open connections by uid. The zero value is ready to use.
type callers struct {
	mu    sync.Mutex
	seats map[uint32][]*seat // oldest first
	total int
}

// seat is one connection's place among its uid's.
type seat struct {
	callers *callers
	uid     uint32
	conn    *net.UnixConn
	// settled is closed once the request has been read or the seat is free again.
	settled chan struct{}
	settle  sync.Once
}

// admit seats a connection. At the limit it first hangs up on connections of the
// same uid that have yet to send their request, so that a program that connects
// and stalls cannot lock out even the others of its own user.
func (c *callers) admit(uid uint32, conn *net.UnixConn) (*seat, error) {
	newcomer := &seat{callers: c, uid: uid, conn: conn, settled: make(chan struct{})}
	for {
		silent, err := c.trySeat(newcomer)
		if silent == nil {
			return newcomer, err
		}
		// What it has sent is still read, and after that the read cannot block.
		_ = silent.conn.CloseRead()
		<-silent.settled
	}
}

// trySeat seats the newcomer, or else says why not and names a connection that could make way.
func (c *callers) trySeat(newcomer *seat) (silent *seat, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	seats := c.seats[newcomer.uid]
	switch {
	case len(seats) >= maxConnectionsPerUID:
		err = fmt.Errorf("uid %d has reached the limit of %d sets under way; try again", newcomer.uid, maxConnectionsPerUID)
	case c.total >= maxConnections && !privileged(newcomer.uid):
		err = fmt.Errorf("halinit has reached the limit of %d sets under way; try again", maxConnections)
	default:
		if c.seats == nil {
			c.seats = map[uint32][]*seat{}
		}
		c.seats[newcomer.uid] = append(seats, newcomer)
		c.total++
		return nil, nil
	}
	for _, s := range seats {
		select {
		case <-s.settled:
		default:
			return s, err
		}
	}
	return nil, err
}

// heard notes that the whole request has arrived.
func (s *seat) heard() { s.settle.Do(func() { close(s.settled) }) }

func (s *seat) leave() {
	c := s.callers
	c.mu.Lock()
	defer c.mu.Unlock()
	c.total--
	c.seats[s.uid] = slices.DeleteFunc(c.seats[s.uid], func(other *seat) bool { return other == s })
	if len(c.seats[s.uid]) == 0 {
		delete(c.seats, s.uid)
	}
	s.heard()
}
