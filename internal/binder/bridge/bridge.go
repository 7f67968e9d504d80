// Package bridge makes the emulated /dev/hwbinder and the broker's domain one.
//
// Each program that has the device open gets an envoy: a member of the broker's
// domain with the program's credentials. The envoy serves the program's objects,
// holds whatever the program holds, and dies with it. So the broker knows every
// holder of every object, and Go programs see nothing unusual.
//
//	program ◄─► rules ◄─► program             calls between two programs stay here
//	              ▲
//	              ▼
//	            envoy ◄─── link ───► Go program, or the service manager
package bridge

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/rules"
	"github.com/halinit/halinit/internal/binder/tap"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/sys/rundir"
)

const (
	// maxIncoming bounds the calls from Go that one program has yet to answer.
	// More wait in their callers' lanes, where they can still be given up.
	maxIncoming = 256
	// lastWords is how long a dead program's replies and oneway calls have to get out.
	lastWords = time.Second
)

// Config is what a Bridge joins.
type Config struct {
	Broker  *broker.Broker
	Domain  *rules.Domain
	Runtime rundir.Dir
	Log     *slog.Logger
	// Locked runs f with the domain to itself. Every method of this package is
	// called so, and all its state is guarded so.
	Locked func(f func())
	// Soon runs f once the domain has done with the command in hand, before the lock is let go.
	Soon func(f func())
}

// Bridge is what the envoys share.
type Bridge struct {
	Config
	manager *rules.Node
	envoys  map[brokerproto.ProcessID]*Envoy
	// known has the node for each address that an envoy holds.
	known map[brokerproto.Address]*known
	// waiting has the unanswered calls to Go in each chain, the latest last.
	waiting map[uint64][]*rules.Call
}

type known struct {
	node    *rules.Node
	holders int
}

// New makes the broker's manager handle 0 of the domain.
func New(config Config) *Bridge {
	b := &Bridge{
		Config: config, manager: rules.NewOutsider(), envoys: map[brokerproto.ProcessID]*Envoy{},
		known: map[brokerproto.Address]*known{}, waiting: map[uint64][]*rules.Call{},
	}
	b.Domain.SetManager(b.manager)
	return b
}

// Envoy implements [rules.Envoy].
type Envoy struct {
	bridge *Bridge
	member *broker.Member
	tap    *tap.Tap
	ctx    context.Context // ends when the program has gone
	cancel context.CancelFunc

	exports map[*rules.Node]*export
	held    map[*rules.Node]*hold
	// arriving has the objects of the parcel from Go that is being placed.
	arriving map[*rules.Node]driver.Object

	outgoing int           // the cost of its calls to Go that are under way
	room     chan struct{} // if someone waits for the program to free a buffer
	// speaking counts the replies and oneway calls that are on their way to Go.
	speaking sync.WaitGroup
}

// Join returns the envoy of a program that has just opened the device.
func (b *Bridge) Join(cred peer.Cred) (*Envoy, error) {
	e := &Envoy{
		bridge: b, tap: tap.Open(b.Runtime, cred.PID),
		exports: map[*rules.Node]*export{}, held: map[*rules.Node]*hold{}, arriving: map[*rules.Node]driver.Object{},
	}
	var err error
	if e.member, err = b.Broker.Join(cred, driver.Config{MaxHandlers: maxIncoming, Logger: b.Log, Observer: e.tap}); err != nil {
		_ = e.tap.Close() // It has reported nothing.
		return nil, err
	}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	b.envoys[e.member.ID()] = e
	return e, nil
}

// Leave follows the closing of the program's [rules.Process].
func (e *Envoy) Leave() {
	e.cancel()
	delete(e.bridge.envoys, e.member.ID())
	leave := sync.OnceFunc(func() {
		// Nobody is left to hear of a failure.
		_ = e.member.Close()
		_ = e.tap.Close()
	})
	timer := time.AfterFunc(lastWords, leave)
	go func() {
		e.speaking.Wait()
		timer.Stop()
		leave()
	}()
}
