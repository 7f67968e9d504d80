package broker

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/user"
	"github.com/halinit/halinit/internal/sys/peer"
)

// Member is a process of the domain whose driver runs here, beside the broker.
type Member struct {
	*user.Driver
	broker  *Broker
	process *process
}

// Join adds a member, which the others know by cred.
func (b *Broker) Join(cred peer.Cred, config driver.Config) (*Member, error) {
	pair, err := brokerproto.Pair(unix.SOCK_SEQPACKET)
	if err != nil {
		return nil, fmt.Errorf("cannot join the binder broker: %w", err)
	}
	m := &Member{broker: b, process: b.admit(os.NewFile(uintptr(pair[0]), "hwbinder member"), cred)}
	if m.Driver, err = user.Open(b.ctx, os.NewFile(uintptr(pair[1]), "hwbinder broker"), config); err != nil {
		return nil, fmt.Errorf("cannot join the binder broker: %w", err)
	}
	return m, nil
}

// Hand gives another member a counted reference to an object that m serves or
// holds, without a link or any wait. The object is not handle 0, nor the other's own.
func (m *Member) Hand(object driver.Object, to *Member) driver.Object {
	handed, address := m.Driver.Hand(object, to.Driver)
	b := m.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	if m.process.dead || to.process.dead { // The domain is closing.
		return handed
	}
	n := b.nodeToOffer(m.process, address)
	b.adjust(n, to.process, hold{claimed: +1})
	if n.owner.dead {
		to.process.post(brokerproto.Message{Kind: brokerproto.Died, Process: n.owner.id})
	}
	return handed
}
