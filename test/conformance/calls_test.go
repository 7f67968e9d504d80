package conformance

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/testkit"
)

func TestDataArrivesIntact(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		messages := []message{
			{},
			{Number: -1 << 63, Text: "héllo\x00wörld", Numbers: []int64{1, -2, 3}},
			{Objects: []*hwbinder.Binder{nil, nil}},
			{Handle: &hwbinder.Handle{}},
			{Handle: &hwbinder.Handle{Ints: []int32{7, -8}}, Numbers: []int64{9}},
		}
		for _, target := range []*process{d.peer(0), d.manager} {
			for _, want := range messages {
				if diff := cmp.Diff(want, d.call(target.Binder, echo, want), cmpopts.EquateEmpty()); diff != "" {
					d.Errorf("echo (-want +got):\n%s", diff)
				}
			}
			for _, size := range []int{1, 7, 8, 9, 4095, 4096, 64 << 10, 900 << 10, 3, 900 << 10} {
				if want := pattern(size); !bytes.Equal(d.call(target.Binder, echo, message{Bytes: want}).Bytes, want) {
					d.Errorf("%d bytes came back changed", size)
				}
			}
		}
	})
}

func TestOversizedTransactionsCostOnlyThemselves(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(0)
		_, err := call(d.ctx, server.Binder, echo, message{Bytes: pattern(driver.MaxParcelSize)})
		d.wantError(err, hwbinder.ErrFailedTransaction)
		_, err = call(d.ctx, server.Binder, generate, message{Number: driver.MaxParcelSize})
		d.wantError(err, hwbinder.ErrFailedTransaction)

		// Just under the limit, the kernel has no room, and the other driver has.
		const tight = driver.MaxParcelSize - 2000
		for code, arguments := range map[method]message{echo: {Bytes: pattern(tight)}, generate: {Number: tight}} {
			if results, err := call(d.ctx, server.Binder, code, arguments); !bytes.Equal(results.Bytes, pattern(tight)) {
				d.wantError(err, hwbinder.ErrFailedTransaction)
			}
		}
		d.checkWorks(server.Binder)
	})
}

func TestErrorsReachTheCaller(t *testing.T) {
	onEachDriverWithPools(t, 1, func(d *domain) {
		for _, server := range []*process{d.peer(1), d.manager} {
			for how, want := range map[string]error{
				"status": hwbinder.ErrPermissionDenied, "panic": hwbinder.ErrUnknown, "no carrier": hwbinder.ErrIllegalArgument,
			} {
				_, err := call(d.ctx, server.Binder, misbehave, message{Text: how})
				d.wantError(err, want)
				d.send(server.Binder, misbehave, message{Text: how})
			}
			_, err := call(d.ctx, server.Binder, 999, message{})
			d.wantError(err, hwbinder.ErrUnknownTransaction)
			d.checkWorks(server.Binder)
			testkit.Eventually(d, "the panic to be logged", func() bool {
				return strings.Contains(server.stderr.String(), "as the test asked")
			})
		}
	})
}

func TestHandleZeroIsOneObjectEverywhere(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		for _, asker := range []*process{d.peer(0), d.manager} {
			if d.call(asker.Binder, askManager, message{}).Objects[0].ID() != d.manager.ID() {
				d.Errorf("handle 0 of %s is not the test's handle 0", asker.cmd)
			}
		}
		d.manager.Release()
		again, err := d.conn.ContextObject()
		testkit.Must(d, err)
		d.checkWorks(again)
	})
}

func TestHandlersLearnWhoCalls(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		me := []int64{int64(os.Geteuid()), int64(os.Getpid())}
		for _, server := range []*process{d.peer(0), d.manager} {
			if got := d.call(server.Binder, whoCalls, message{}).Numbers; !slices.Equal(got, me) {
				d.Errorf("the caller's uid and pid are %v, want %v", got, me)
			}
			listener, heard := inbox()
			d.send(server.Binder, whoCalls, objects(listener))
			if got := receive(d, "the answer", heard).Numbers; got[0] != me[0] || got[1] != me[1] && got[1] != 0 {
				d.Errorf("a oneway caller's uid and pid are %v, want %v or no pid", got, me)
			}
		}
	})
}

func TestHandlersLearnOfAnotherUser(t *testing.T) {
	testkit.NeedRoot(t)
	onEachDriver(t, func(d *domain) {
		stranger := d.peer(0, func(cmd *exec.Cmd) { testkit.AsUser(cmd, 4321) })
		var got hwbinder.Caller
		listener := callback(func(ctx context.Context, _ message) { got = hwbinder.CallerOf(ctx) })
		d.call(stranger.Binder, relay, objects(listener))
		if want := (hwbinder.Caller{UID: 4321, PID: stranger.cmd.Process.Pid}); got != want {
			d.Errorf("the caller is %+v, want %+v", got, want)
		}
	})
}

func TestDescriptorsTravelBothWays(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		for _, server := range []*process{d.peer(0), d.manager} {
			made := d.call(server.Binder, openPipe, message{Text: "from afar"})
			returned := d.call(server.Binder, echo, made)
			made.release()
			file := returned.Handle.Files[0]
			if text, err := io.ReadAll(file); err != nil || string(text) != "from afar" {
				d.Errorf("read %q, %v from the pipe", text, err)
			}
			if flags, err := unix.FcntlInt(file.Fd(), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC == 0 {
				d.Errorf("a received descriptor has flags %#x, %v; want close-on-exec", flags, err)
			}
			returned.release()
		}
	})
}

func TestDescriptorsKeepTheirOrder(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		sent := new(hwbinder.Handle)
		defer sent.Close()
		for i := range driver.MaxParcelFDs {
			fd, err := unix.MemfdCreate("numbered", unix.MFD_CLOEXEC)
			testkit.Must(d, err)
			sent.Files = append(sent.Files, os.NewFile(uintptr(fd), "numbered"))
			testkit.Must(d, sent.Files[i].Truncate(int64(i)))
		}
		got := d.call(d.peer(0).Binder, echo, message{Handle: sent})
		defer got.release()
		if len(got.Handle.Files) != len(sent.Files) {
			d.Fatalf("%d of %d descriptors came back", len(got.Handle.Files), len(sent.Files))
		}
		for i, file := range got.Handle.Files {
			if size, err := file.Seek(0, io.SeekEnd); err != nil || size != int64(i) {
				d.Fatalf("descriptor %d is the file of size %d (error: %v)", i, size, err)
			}
		}
	})
}

func TestDescriptorsThatNobodyReadsAreClosed(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(0)
		r, w := d.pipe()
		request := hwbinder.NewRequest("some.other@1.0::IThing")
		request.WriteHandle(&hwbinder.Handle{Files: []*os.File{w}})
		_, err := server.Call(d.ctx, uint32(echo), request)
		d.wantError(err, hwbinder.ErrBadType)
		testkit.Must(d, server.Send(d.ctx, uint32(echo), request))
		request.Release()

		request = message{Handle: &hwbinder.Handle{Files: []*os.File{w}}}.request()
		reply, err := server.Call(d.ctx, uint32(echo), request)
		testkit.Must(d, err)
		request.Release()
		reply.Release()

		w.Close()
		if _, err := io.ReadAll(r); err != nil {
			d.Errorf("someone still holds the pipe open: %v", err)
		}
	})
}

func TestPoolBoundsHandlers(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		const pool, callers = 3, 20
		server, gate := d.peer(pool), d.gate()
		var calls []<-chan error
		for range callers {
			calls = append(calls, d.start(d.ctx, server.Binder, block, gate.message))
		}
		gate.await(pool)
		d.send(server.Binder, block, gate.message)
		gate.checkNoArrival()
		gate.open()
		gate.await(callers - pool + 1)
		for _, done := range calls {
			testkit.Must(d, receive(d, "a reply", done))
		}
	})
}

func TestSlowCallDelaysNoOther(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server, gate := d.peer(2), d.gate()
		slow := d.start(d.ctx, server.Binder, block, gate.message)
		gate.await(1)
		d.checkWorks(server.Binder)
		gate.open()
		testkit.Must(d, receive(d, "the slow reply", slow))
	})
}

func TestPlainCallsNeedNoManager(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		if d.bridges() {
			d.Skip("the manager's process is the device")
		}
		server := d.peer(0)
		d.checkWorks(server.Binder)
		d.freeze(d.manager)
		for range 20 {
			d.checkWorks(server.Binder)
			d.send(server.Binder, echo, message{})
		}
		d.call(server.Binder, openPipe, message{}).release()
		d.call(server.Binder, echo, message{Bytes: pattern(512 << 10)})
	})
}

// Signals interrupt a waiting thread, and a child's exec wakes it with nothing to read.
func TestRepliesFindTheirCallersAmidSignalsAndForks(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(4)
		var callers, noise sync.WaitGroup
		quiet := make(chan struct{})
		noise.Go(func() {
			for {
				select {
				case <-quiet:
					return
				default:
					interruptThreads(os.Getpid())
					interruptThreads(server.cmd.Process.Pid)
					_ = exec.CommandContext(d.ctx, "true").Run() // Only the fork matters.
				}
			}
		})
		const each = 40
		for caller := range 16 {
			callers.Go(func() {
				for i := range each {
					want := fmt.Sprint(caller, "/", i)
					if got, err := call(d.ctx, server.Binder, echo, message{Text: want}); err != nil || got.Text != want {
						d.Errorf("echo of %q returned %q, %v", want, got.Text, err)
					}
					if _, err := call(d.ctx, server.Binder, record, message{}); err != nil {
						d.Error(err)
					}
				}
			})
		}
		callers.Wait()
		close(quiet)
		noise.Wait()
		if got := len(d.call(server.Binder, recorded, message{}).Numbers); got != 16*each {
			d.Errorf("%d calls ran %d times", 16*each, got)
		}
	})
}

// interruptThreads sends each thread the signal that Go's runtime takes in its stride.
func interruptThreads(pid int) {
	tasks, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	for _, task := range tasks {
		if tid, err := strconv.Atoi(task.Name()); err == nil {
			_ = unix.Tgkill(pid, tid, unix.SIGURG) // The thread may have ended.
		}
	}
}
