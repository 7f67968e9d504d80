package user_test

// What both drivers must do is tested in test/conformance. These tests are of what
// only this one can meet: peers that break its rules, and its own limits.

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

// asClient makes the test binary a client that prints who the manager says it is.
const asClient = "BINDER_TEST_CLIENT"

func TestMain(m *testing.M) {
	if os.Getenv(asClient) == "" {
		goleak.VerifyTestMain(m)
	}
	conn, err := hwbinder.Open(context.Background(), hwbinder.Options{})
	if err != nil {
		panic(err)
	}
	manager, _ := conn.ContextObject()
	pid, err := call(context.Background(), manager, codeCallerPID)
	fmt.Println(os.Getpid(), pid, err)
}

const (
	codeCallerPID = iota + 1
	codeBlock
	codePanic
	codeKeep // an object
	codeGive // that object
)

// service is the manager's object.
type service struct {
	blocked atomic.Int32
	unblock chan struct{}
	kept    atomic.Pointer[hwbinder.Binder]
}

func (s *service) Transact(ctx context.Context, code uint32, request, reply *hwbinder.Parcel) error {
	switch code {
	case codeBlock:
		s.blocked.Add(1)
		select {
		case <-s.unblock:
		case <-ctx.Done():
		}
	case codePanic:
		panic("out of cheese")
	case codeKeep:
		s.kept.Store(request.ReadBinder())
	case codeGive:
		reply.WriteBinder(s.kept.Load())
		return nil
	}
	if reply != nil {
		reply.WriteInt32(int32(hwbinder.CallerOf(ctx).PID))
	}
	return nil
}

func call(ctx context.Context, object *hwbinder.Binder, code uint32) (pid int, err error) {
	request := hwbinder.NewParcel()
	defer request.Release()
	reply, err := object.Call(ctx, code, request)
	if err != nil {
		return 0, err
	}
	defer reply.Release()
	return int(reply.ReadInt32()), reply.Err()
}

// domain is a broker in this process.
type domain struct {
	service
	t   *testing.T
	dir rundir.Dir
	log testkit.Buffer
}

func newDomain(t *testing.T) *domain { return newDomainOf(t, 0) }

func newDomainOf(t *testing.T, handlers int) *domain {
	d := &domain{t: t, dir: rundir.Dir(testkit.TempDir(t)), service: service{unblock: make(chan struct{})}}
	claim, err := rundir.AcquireAt(d.dir)
	testkit.Must(t, err)
	object, _ := driver.ObjectOf(hwbinder.NewBinder(&d.service)).(driver.Local)
	b, err := broker.New(driver.Config{Context: object, MaxHandlers: handlers, Logger: slog.New(slog.NewTextHandler(&d.log, nil))})
	testkit.Must(t, err)
	listener, err := d.dir.Listen("unixpacket", rundir.BinderSocket)
	testkit.Must(t, err)
	var serving sync.WaitGroup
	serving.Go(func() { b.Serve(listener) })
	testkit.Must(t, claim.Publish(rundir.Transport{}))
	t.Cleanup(func() {
		testkit.Must(t, b.Close())
		serving.Wait()
		testkit.Must(t, claim.Release())
	})
	return d
}

// connect returns the manager as a new, well-behaved client sees it.
func (d *domain) connect() *hwbinder.Binder { return d.connectAt(d.dir) }

func (d *domain) connectAt(dir rundir.Dir) *hwbinder.Binder {
	conn, err := hwbinder.Open(d.t.Context(), hwbinder.Options{RuntimeDir: string(dir)})
	testkit.Must(d.t, err)
	d.t.Cleanup(func() { conn.Close() })
	manager, err := conn.ContextObject()
	testkit.Must(d.t, err)
	return manager
}

func (d *domain) checkAnswers(manager *hwbinder.Binder) {
	d.t.Helper()
	if pid, err := call(d.t.Context(), manager, codeCallerPID); pid != os.Getpid() {
		d.t.Fatalf("a good client got %d, %v", pid, err)
	}
}

func count(t *testing.T, dir string) int {
	entries, err := os.ReadDir(dir)
	testkit.Must(t, err)
	return len(entries)
}
