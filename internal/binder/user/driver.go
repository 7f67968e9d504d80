// Package user is the userspace binder driver: the half that runs in every
// process. Package broker is the half that runs in halinit.
//
// The broker keeps the references and makes a link between each client and each
// server that it calls. Calls then go by the link, without the broker:
//
//	client                                      server
//	outLink ── socket: lanes, bells, files ──►  inLink, one goroutine
//	        ── ring: oneway calls ───────────►    └─► a queue for each object
//	        ◄─ lane: a call and its reply ───►  one goroutine for each lane
package user

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
)

// spinBudget is the process's, however many drivers that has.
var spinBudget = shm.NewSpinBudget()

// Driver implements [driver.Driver].
type Driver struct {
	id     brokerproto.ProcessID
	log    *slog.Logger
	tap    driver.Observer
	ctx    context.Context // ends when the driver closes
	cancel context.CancelFunc
	broker *brokerproto.Socket
	outbox *brokerproto.Outbox
	closed chan struct{} // the broker's messages have all been dealt with
	pool   *pool

	mu       sync.Mutex
	serial   uint64
	pending  map[uint64]func(brokerproto.Message) // by serial; nil once closed
	exports  map[brokerproto.Key]*export
	exported map[driver.Local]*export
	remotes  map[brokerproto.Address]*remote
	owners   map[brokerproto.ProcessID]*owner
	clients  map[brokerproto.ProcessID]*client
	heldFDs  map[uint32]int // by the uid for which they are held
}

// Open joins the domain of the broker at the other end of conn, which it takes over.
func Open(ctx context.Context, conn brokerproto.Conn, config driver.Config) (*Driver, error) {
	socket, err := brokerproto.NewSocket(conn)
	if err != nil {
		return nil, err
	}
	config = config.WithDefaults()
	d := &Driver{
		log:      config.Logger,
		tap:      config.Observer,
		broker:   socket,
		outbox:   brokerproto.NewOutbox(socket),
		closed:   make(chan struct{}),
		pool:     newPool(config.MaxHandlers),
		pending:  map[uint64]func(brokerproto.Message){},
		exports:  map[brokerproto.Key]*export{},
		exported: map[driver.Local]*export{},
		remotes:  map[brokerproto.Address]*remote{},
		owners:   map[brokerproto.ProcessID]*owner{},
		clients:  map[brokerproto.ProcessID]*client{},
		heldFDs:  map[uint32]int{},
	}
	if d.id, err = d.greet(ctx); err != nil {
		socket.Close()
		return nil, err
	}
	if config.Context != nil {
		d.addExport(brokerproto.ContextAddress.Key, config.Context).pins++
	}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	go d.listen()
	return d, nil
}

func (d *Driver) greet(ctx context.Context) (brokerproto.ProcessID, error) {
	stop := context.AfterFunc(ctx, func() { d.broker.Close() })
	d.outbox.Post(brokerproto.Message{Kind: brokerproto.Hello, Count: brokerproto.Version})
	welcome, err := d.broker.ReadMessage(0)
	switch {
	case !stop():
		return 0, fmt.Errorf("halinit does not answer: %w", ctx.Err())
	case err != nil:
		return 0, fmt.Errorf("%w: halinit hung up: %w", driver.DeadObject, err)
	}
	return welcome.Process, welcome.Err()
}

// ContextObject implements [driver.Driver].
func (d *Driver) ContextObject() (driver.Object, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ctx.Err() != nil {
		return nil, errClosed
	}
	return d.resolve(brokerproto.ContextAddress), nil
}

// Done implements [driver.Driver].
func (d *Driver) Done() <-chan struct{} { return d.ctx.Done() }

// Close implements [driver.Driver].
func (d *Driver) Close() error {
	d.cancel()
	d.broker.Close()
	<-d.closed
	return nil
}

const closedText = "the connection to halinit is closed"

var errClosed = fmt.Errorf("%w: %s", driver.DeadObject, closedText)

// listen deals with the broker's messages, in order. It waits for nothing else.
func (d *Driver) listen() {
	defer close(d.closed)
	defer d.shutDown()
	for {
		m, err := d.broker.ReadMessage(brokerproto.LinkFDs)
		if err != nil {
			if !errors.Is(err, io.EOF) {
				d.log.Error("lost the connection to halinit's binder broker", "error", err)
			}
			return
		}
		d.handle(m)
	}
}

func (d *Driver) handle(m brokerproto.Message) {
	switch m.Kind {
	case brokerproto.Reply:
		d.mu.Lock()
		deliver := d.pending[m.Serial]
		delete(d.pending, m.Serial)
		d.mu.Unlock()
		if deliver != nil {
			deliver(m)
		}
	case brokerproto.Linked:
		d.acceptLink(m)
	case brokerproto.HangUp:
		d.closeLink(m.Process, m.Link)
	case brokerproto.Died:
		d.bury(m.Process)
	case brokerproto.Unreferenced:
		for _, address := range m.Objects {
			d.retire(address.Key, int(m.Count))
		}
	case brokerproto.Holding:
		d.noteHolding(m.Process, m.Objects, m.Count > 0)
	case brokerproto.HoldersChanged:
		for _, address := range m.Objects {
			d.holdersChanged(address)
		}
	default:
		brokerproto.CloseFDs(m.FDs...)
	}
}

func (d *Driver) shutDown() {
	d.cancel()
	d.broker.Close()
	d.mu.Lock()
	pending, owners := d.pending, d.owners
	d.pending, d.owners = nil, map[brokerproto.ProcessID]*owner{}
	for _, c := range d.clients {
		for link := range c.links {
			link.socket.Poke()
		}
	}
	d.mu.Unlock()
	for _, deliver := range pending {
		deliver(brokerproto.Refusal(driver.DeadObject, closedText))
	}
	for _, o := range owners {
		o.die()
	}
}

// ask sends the broker a request. accept makes a result of the reply, even of a
// refusal, before any later message is looked at. If ctx ends first, the result
// goes to undo when it comes.
func ask[T any](ctx context.Context, d *Driver, request brokerproto.Message, accept func(brokerproto.Message) (T, error), undo func(T)) (T, error) {
	var result T
	var err error
	answered := make(chan struct{})

	d.mu.Lock()
	if d.pending == nil {
		d.mu.Unlock()
		return result, errClosed
	}
	d.serial++
	request.Serial = d.serial
	d.pending[d.serial] = func(reply brokerproto.Message) {
		result, err = accept(reply)
		close(answered)
	}
	d.mu.Unlock()
	d.outbox.Post(request)

	select {
	case <-answered:
		return result, err
	case <-ctx.Done():
		go func() {
			if <-answered; err == nil {
				undo(result)
			}
		}()
		var none T
		return none, ctx.Err()
	}
}
