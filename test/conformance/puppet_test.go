package conformance

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/driver"
)

type method uint32

// The puppet's methods. "The object" is the first of Objects.
const (
	echo         method = iota + 1 // returns its arguments
	whoCalls                       // returns the caller's uid and pid, and sends them to the object if there is one
	misbehave                      // fails as Text says
	generate                       // returns Number bytes
	block                          // waits at the gate in Handle, and then returns a new object
	keep                           // keeps the object under the name in Text
	fetch                          // returns the object of that name
	drop                           // releases it
	self                           // returns the puppet
	askManager                     // calls handle 0 with self, and returns the result
	create                         // returns a new puppet, which counts as alive until it is collected
	census                         // returns the live creations, goroutines and descriptors
	forward                        // calls the object's method Number with Handle
	relay                          // calls the object with the other objects, and returns the number of hops
	relayAside                     // the same, from another goroutine
	relayBriefly                   // has the object block, gives up at once, and says so in Text
	record                         // notes Number, and whether another record is running
	recorded                       // returns the notes, and the number of overlaps
	sendAndExit                    // sends Number records and then a keep of the other object to the object, and exits
	watchDeath                     // sends echo to the second object when the first dies
	holders                        // returns the number of holders of the object named Text
	watchHolders                   // sends that number to the object whenever it may have changed
	announceIdle                   // sends the object named Text to the object, with a gate
	handOut                        // sends a keep of the object named Text to the object
	openPipe                       // returns a pipe from which Text can be read
	closeConn                      // closes the process's connection
)

// puppet is the object that every process of a domain serves.
type puppet struct {
	process *puppetProcess
	binder  *hwbinder.Binder

	mu        sync.Mutex
	kept      map[string]*hwbinder.Binder
	notes     []int64
	recording atomic.Int64
	overlaps  atomic.Int64
}

// puppetProcess is what a process's puppets share.
type puppetProcess struct {
	conn      *hwbinder.Conn // nil in the manager
	creations atomic.Int64
}

func newPuppet(process *puppetProcess) *puppet {
	p := &puppet{process: process, kept: map[string]*hwbinder.Binder{}}
	p.binder = hwbinder.NewBinder(handler(p.serve))
	return p
}

func (p *puppet) serve(ctx context.Context, code method, m message) (message, error) {
	methods := map[method]func(context.Context, message) (message, error){
		whoCalls: p.whoCalls, misbehave: p.misbehave, block: p.block, keep: p.keep, drop: p.drop,
		askManager: p.askManager, create: p.create, census: p.census, relay: p.relay, relayAside: p.relayAside,
		relayBriefly: p.relayBriefly, record: p.record, recorded: p.recorded, sendAndExit: p.sendAndExit,
		watchDeath: p.watchDeath, holders: p.holders, watchHolders: p.watchHolders, openPipe: p.openPipe,
	}
	switch code {
	case echo:
		return m, nil
	case generate:
		return message{Bytes: pattern(int(m.Number))}, nil
	case fetch:
		return objects(p.named(m.Text)), nil
	case self:
		return objects(p.binder), nil
	case announceIdle:
		return message{}, send(driver.Homeward(ctx), m.Objects[0], block, message{Objects: []*hwbinder.Binder{p.named(m.Text)}, Handle: m.Handle})
	case handOut:
		return message{}, send(ctx, m.Objects[0], keep, message{Text: m.Text, Objects: []*hwbinder.Binder{p.named(m.Text)}})
	case forward:
		results, err := call(ctx, m.Objects[0], method(m.Number), message{Handle: m.Handle})
		results.release()
		return message{}, err
	case closeConn:
		return message{}, p.process.conn.Close()
	default:
		if run := methods[code]; run != nil {
			return run(ctx, m)
		}
		return message{}, hwbinder.ErrUnknownTransaction
	}
}

func pattern(size int) []byte {
	data := make([]byte, size)
	for i := 0; i < size; i += 61 {
		data[i] = byte(i/61 + size)
	}
	return data
}

func (p *puppet) whoCalls(ctx context.Context, m message) (message, error) {
	caller := hwbinder.CallerOf(ctx)
	who := message{Numbers: []int64{int64(caller.UID), int64(caller.PID)}}
	if len(m.Objects) > 0 {
		return who, send(ctx, m.Objects[0], echo, who)
	}
	return who, nil
}

func (p *puppet) misbehave(_ context.Context, m message) (message, error) {
	switch m.Text {
	case "panic":
		panic("as the test asked")
	case "exit":
		runtime.Goexit()
		panic("unreachable")
	case "status":
		return message{}, hwbinder.ErrPermissionDenied
	default:
		return message{}, fmt.Errorf("%w: %s", hwbinder.ErrIllegalArgument, m.Text)
	}
}

func (p *puppet) block(ctx context.Context, m message) (message, error) {
	if _, err := m.Handle.Files[0].Write([]byte{0}); err != nil {
		return message{}, err
	}
	if _, err := io.Copy(io.Discard, m.Handle.Files[1]); err != nil {
		return message{}, err
	}
	return p.create(ctx, m)
}

func (p *puppet) named(name string) *hwbinder.Binder {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.kept[name]
}

func (p *puppet) keep(_ context.Context, m message) (message, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.kept[m.Text].Release()
	p.kept[m.Text] = m.Objects[0].Clone()
	return message{}, nil
}

func (p *puppet) drop(ctx context.Context, m message) (message, error) {
	return p.keep(ctx, message{Text: m.Text, Objects: []*hwbinder.Binder{nil}})
}

func (p *puppet) askManager(ctx context.Context, _ message) (message, error) {
	if p.process.conn == nil {
		return call(ctx, p.binder, self, message{})
	}
	manager, err := p.process.conn.ContextObject()
	if err != nil {
		return message{}, err
	}
	defer manager.Release()
	results, err := call(ctx, manager, self, message{})
	hwbinder.AfterReply(ctx, results.release)
	return results, err
}

func (p *puppet) create(context.Context, message) (message, error) {
	made := newPuppet(p.process)
	p.process.creations.Add(1)
	runtime.AddCleanup(made, func(n *atomic.Int64) { n.Add(-1) }, &p.process.creations)
	return objects(made.binder), nil
}

func (p *puppet) census(context.Context, message) (message, error) {
	runtime.GC()
	return message{Numbers: []int64{p.process.creations.Load(), int64(runtime.NumGoroutine()), int64(len(descriptors()))}}, nil
}

func (p *puppet) relay(ctx context.Context, m message) (message, error) {
	if len(m.Objects) == 0 {
		return message{}, nil
	}
	results, err := call(ctx, m.Objects[0], relay, objects(m.Objects[1:]...))
	return message{Number: results.Number + 1}, err
}

func (p *puppet) relayAside(ctx context.Context, m message) (results message, err error) {
	var wg sync.WaitGroup
	wg.Go(func() { results, err = p.relay(ctx, m) })
	wg.Wait()
	return results, err
}

func (p *puppet) relayBriefly(ctx context.Context, m message) (message, error) {
	brief, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
	defer cancel()
	_, err := call(brief, m.Objects[0], block, message{Handle: m.Handle})
	outcome := message{Text: fmt.Sprint(err)}
	return outcome, send(ctx, m.Objects[1], echo, outcome)
}

func (p *puppet) record(_ context.Context, m message) (message, error) {
	if p.recording.Add(1) > 1 {
		p.overlaps.Add(1)
	}
	defer p.recording.Add(-1)
	runtime.Gosched() // Gives an overlap its chance.
	p.mu.Lock()
	defer p.mu.Unlock()
	p.notes = append(p.notes, m.Number)
	return message{}, nil
}

func (p *puppet) recorded(context.Context, message) (message, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return message{Number: p.overlaps.Load(), Numbers: slices.Clone(p.notes)}, nil
}

func (p *puppet) sendAndExit(ctx context.Context, m message) (message, error) {
	for i := range m.Number {
		if err := send(ctx, m.Objects[0], record, message{Number: i}); err != nil {
			return message{}, err
		}
	}
	if err := send(ctx, m.Objects[0], keep, message{Text: "bequest", Objects: m.Objects[1:]}); err != nil {
		return message{}, err
	}
	return message{}, unix.Kill(os.Getpid(), unix.SIGKILL)
}

func (p *puppet) watchDeath(_ context.Context, m message) (message, error) {
	watched, listener := m.Objects[0].Clone(), m.Objects[1].Clone()
	watched.OnDeath(func() {
		defer objects(watched, listener).release()
		_ = send(context.Background(), listener, echo, message{}) // The test notices a failure.
	})
	return message{}, nil
}

func (p *puppet) remote(name string) driver.Remote {
	return driver.ObjectOf(p.named(name)).(driver.Remote) //nolint:forcetypeassert // A panic fails the call.
}

func (p *puppet) holders(_ context.Context, m message) (message, error) {
	found, err := p.remote(m.Text).Holders()
	return message{Number: int64(found.Count)}, err
}

func (p *puppet) watchHolders(_ context.Context, m message) (message, error) {
	listener := m.Objects[0].Clone()
	p.remote(m.Text).WatchHolders(func() {
		if count, err := p.holders(context.Background(), m); err == nil {
			_ = send(context.Background(), listener, echo, count) // The test notices a failure.
		}
	})
	return message{}, nil
}

func (p *puppet) openPipe(ctx context.Context, m message) (message, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return message{}, err
	}
	defer w.Close()
	results := message{Handle: &hwbinder.Handle{Files: []*os.File{r}}}
	hwbinder.AfterReply(ctx, results.release)
	_, err = w.WriteString(m.Text)
	return results, err
}
