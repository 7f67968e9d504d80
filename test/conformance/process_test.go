package conformance

// This file is the main program of a domain's other processes.

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/kernel"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/trapped"
)

var (
	roleFlag     = flag.String("role", "", "serve as the manager, or as the peer of that name")
	dirFlag      = flag.String("dir", "", "the domain's runtime folder")
	deviceFlag   = flag.String("device", "", "the device, for the manager, or for the whole suite")
	bridgeFlag   = flag.Bool("bridge", false, "have the manager serve the emulated device too")
	handlersFlag = flag.Int("handlers", 0, "the size of the pool")
)

const managerRole = "manager"

func TestMain(m *testing.M) {
	trapped.Enter()
	flag.Parse()
	if *roleFlag == "" {
		os.Exit(m.Run())
	}
	if err := serveUntilEOF(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// serveUntilEOF writes a line once the process is ready, and serves until its input ends.
func serveUntilEOF() error {
	before := takeBaseline()
	join := joinAsPeer
	if *roleFlag == managerRole {
		join = joinAsManager
	}
	leave, err := join(newPuppet(new(puppetProcess)))
	if err != nil {
		return err
	}
	fmt.Println("ready")
	_, err = io.Copy(io.Discard, os.Stdin)
	return errors.Join(err, leave(), before.leaks())
}

func joinAsPeer(p *puppet) (leave func() error, err error) {
	ctx := context.Background()
	conn, err := hwbinder.Open(ctx, hwbinder.Options{RuntimeDir: *dirFlag, MaxHandlers: *handlersFlag})
	if err != nil {
		return nil, err
	}
	p.process.conn = conn
	manager, err := conn.ContextObject()
	if err != nil {
		return nil, err
	}
	defer manager.Release()
	_, err = call(ctx, manager, keep, message{Text: *roleFlag, Objects: []*hwbinder.Binder{p.binder}})
	return conn.Close, err
}

func joinAsManager(p *puppet) (leave func() error, err error) {
	claim, err := rundir.AcquireAt(rundir.Dir(*dirFlag))
	if err != nil {
		return nil, err
	}
	local, _ := driver.ObjectOf(p.binder).(driver.Local)
	config := driver.Config{Context: local, MaxHandlers: *handlersFlag}
	var d io.Closer
	if *deviceFlag == "" {
		d, err = manageUserspace(claim.Dir, config)
	} else {
		d, err = manageKernel(*deviceFlag, config)
	}
	if err != nil {
		return nil, err
	}
	leave = func() error { return errors.Join(d.Close(), claim.Release()) }
	return leave, claim.Publish(rundir.Transport{Device: *deviceFlag})
}

func manageUserspace(dir rundir.Dir, config driver.Config) (io.Closer, error) {
	listener, err := dir.Listen("unixpacket", rundir.BinderSocket)
	if err != nil {
		return nil, err
	}
	b, err := broker.New(config)
	if err != nil {
		return nil, err
	}
	go b.Serve(listener)
	if !*bridgeFlag {
		return b, nil
	}
	host, err := trapped.Start(dir, b, slog.Default())
	if err != nil {
		return nil, err
	}
	view, err := rundir.AcquireAt(dir + emulatedView)
	if err != nil {
		return nil, err
	}
	closeAll := closer(func() error { return errors.Join(view.Release(), host.Close(), b.Close()) })
	return closeAll, view.Publish(rundir.Transport{Device: trapped.Device(dir, "hwbinder")})
}

type closer func() error

func (c closer) Close() error { return c() }

// manageKernel waits for the kernel to notice that the last test's manager has gone.
func manageKernel(device string, config driver.Config) (d driver.Driver, err error) {
	patiently(func() bool {
		d, err = kernel.Open(context.Background(), device, config)
		return !errors.Is(err, kernel.ErrHasManager)
	})
	return d, err
}

// patiently is [testkit.Eventually] for where there is no test.
func patiently(holds func() bool) {
	for deadline := time.Now().Add(testkit.Patience / 3); !holds() && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
}

// baseline is what a process had before it joined a domain.
type baseline struct {
	goroutines  goleak.Option
	descriptors []string
}

func takeBaseline() baseline {
	time.AfterFunc(time.Hour, func() {}).Stop() // The first timer opens the runtime's poller.
	return baseline{goleak.IgnoreCurrent(), descriptors()}
}

func (b baseline) leaks() (err error) {
	patiently(func() bool {
		err = goleak.Find(b.goroutines)
		if extra := slices.DeleteFunc(descriptors(), func(d string) bool { return slices.Contains(b.descriptors, d) }); len(extra) > 0 {
			err = errors.Join(err, fmt.Errorf("descriptors left open: %q", extra))
		}
		return err == nil
	})
	return err
}

// descriptors describes the process's open descriptors, but for the emulated
// device's stand-ins for closed ones. Package emulate's tests bound those.
func descriptors() (open []string) {
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		if target, err := os.Readlink("/proc/self/fd/" + entry.Name()); err == nil && !strings.Contains(target, "binder-spare") {
			open = append(open, entry.Name()+" "+target)
		}
	}
	return open
}
