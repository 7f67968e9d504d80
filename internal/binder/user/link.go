package user

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/wire"
)

// The messages on a link's socket, each one byte.
const (
	linkBell  = iota // look at the ring
	linkLane         // with the descriptors of a new lane
	linkFiles        // with the descriptors of the next oneway call that has any
)

// openLink opens one end of the link that m brings, or tells the broker that it cannot.
func openLink[Ring any](d *Driver, m wire.Message, openRing func(fd int) (*Ring, error)) (socket *wire.Socket, ring *Ring, err error) {
	defer func() {
		if err != nil {
			d.hangUp(m.Link)
			err = fmt.Errorf("%w: cannot open a link: %w", driver.FailedTransaction, err)
		}
	}()
	if len(m.FDs) != wire.LinkFDs {
		wire.CloseFDs(m.FDs...)
		return nil, nil, wire.ErrFDsLost
	}
	defer wire.CloseFDs(m.FDs[1])
	if socket, err = wire.Adopt(m.FDs[0], unix.SOCK_SEQPACKET); err != nil {
		return nil, nil, err
	}
	if ring, err = openRing(m.FDs[1]); err != nil {
		return nil, nil, errors.Join(err, socket.Close())
	}
	return socket, ring, nil
}

func (d *Driver) hangUp(link wire.LinkID) {
	if d.ctx.Err() == nil { // Otherwise the link must stand, for its client to be told of the death.
		d.outbox.Post(wire.Message{Kind: wire.HangUp, Link: link})
	}
}

// statusOf returns the status that err matches, or OK if there is none.
func statusOf(err error) driver.Status {
	status, _ := errors.AsType[driver.Status](err)
	return status
}
