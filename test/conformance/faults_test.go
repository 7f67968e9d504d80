package conformance

import (
	"io"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/testkit"
)

// A test's handler that calls t.Fatal does this.
func TestHandlerThatEndsItsGoroutineCostsOnlyItsCall(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(1)
		if _, err := call(d.ctx, server.Binder, misbehave, message{Text: "exit"}); err == nil || d.ctx.Err() != nil {
			d.Fatalf("the call ended with %v", err)
		}
		d.send(server.Binder, misbehave, message{Text: "exit"})
		d.send(server.Binder, record, message{})
		d.checkRecords(server.Binder, 1)
	})
}

// starve keeps a process from opening descriptors, until the result is called.
func (d *domain) starve(p *process) (feed func()) {
	d.Helper()
	var limit unix.Rlimit
	testkit.Must(d, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_NOFILE, nil, &limit))
	testkit.Must(d, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 3, Max: limit.Max}, nil))
	return func() { testkit.Must(d, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_NOFILE, &limit, nil)) }
}

func TestServerOutOfDescriptorsRefusesAndRecovers(t *testing.T) {
	testkit.NeedVM(t)
	onEachDriver(t, func(d *domain) {
		for _, server := range []*process{d.peer(0), d.manager} {
			newcomer := d.peer(0)
			d.checkWorks(server.Binder)
			feed := d.starve(server)

			r, w := d.pipe()
			withFile := message{Handle: &hwbinder.Handle{Files: []*os.File{w}}}
			_, err := call(d.ctx, server.Binder, echo, withFile)
			d.wantError(err, hwbinder.ErrFailedTransaction)
			d.send(server.Binder, echo, withFile)
			d.checkWorks(server.Binder)
			// A first call may need descriptors. It must not hang for want of them.
			if _, err := call(d.ctx, newcomer.Binder, relay, objects(server.Binder)); d.ctx.Err() != nil {
				d.Fatal(err)
			}

			feed()
			d.checkRoute(relay, newcomer.Binder, server.Binder)
			d.call(server.Binder, echo, withFile).release()
			w.Close()
			if _, err := io.ReadAll(r); err != nil {
				d.Errorf("someone still holds the pipe open: %v", err)
			}
		}
	})
}
