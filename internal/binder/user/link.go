package user

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

// The messages on a link's socket, each one byte.
const (
	linkBell  = iota // look at the ring
	linkLane         // with the descriptors of a new lane
	linkFiles        // with the descriptors of the next oneway call that has any
)

// openLink opens one end of the link that m brings, or tells the broker that it cannot.
func openLink[Ring any](d *Driver, m brokerproto.Message, openRing func(fd int) (*Ring, error)) (socket *brokerproto.Socket, ring *Ring, err error) {
	defer func() {
		if err != nil {
			d.hangUp(m.Link)
			err = fmt.Errorf("%w: cannot open a link: %w", driver.FailedTransaction, err)
		}
	}()
	if len(m.FDs) != brokerproto.LinkFDs {
		brokerproto.CloseFDs(m.FDs...)
		return nil, nil, brokerproto.ErrFDsLost
	}
	defer brokerproto.CloseFDs(m.FDs[1])
	if socket, err = brokerproto.Adopt(m.FDs[0], unix.SOCK_SEQPACKET); err != nil {
		return nil, nil, err
	}
	if ring, err = openRing(m.FDs[1]); err != nil {
		return nil, nil, errors.Join(err, socket.Close())
	}
	return socket, ring, nil
}

func (d *Driver) hangUp(link brokerproto.LinkID) {
	if d.ctx.Err() == nil { // Otherwise the link must stand, for its client to be told of the death.
		d.outbox.Post(brokerproto.Message{Kind: brokerproto.HangUp, Link: link})
	}
}

// statusOf returns the status that err matches, or OK if there is none.
func statusOf(err error) driver.Status {
	status, _ := errors.AsType[driver.Status](err)
	return status
}
