package emulation

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/testkit"
)

// libbinder adds the device to an epoll set before it has used it, and then blocks in any read that finds nothing.
func TestDeviceIsReadableJustWhileThereIsWork(t *testing.T) {
	onBothDevices(t, func(d *device) {
		manager, server := d.manager(0, 0), d.open(0)
		main := server.threads[0]
		epoll := main.must(unix.SYS_EPOLL_CREATE1, 0)
		main.must(unix.SYS_EPOLL_CTL, epoll, unix.EPOLL_CTL_ADD, server.fd, server.put(append([]byte{unix.EPOLLIN}, make([]byte, 15)...)))
		readable := func(milliseconds uint64) bool {
			return main.must(unix.SYS_EPOLL_PWAIT, epoll, server.put(make([]byte, 16)), 1, milliseconds, 0) == 1
		}

		offer := newParcel("take this").object(abi.TypeBinder, 0, 1, 0)
		offer.Flags = abi.FlagOneway
		server.await(server.stream(abi.BCTransactionSG, offer).Word(abi.BCEnterLooper), abi.BRTransactionComplete)
		manager.await(nil, abi.BRTransaction)
		for range 3 {
			if readable(0) {
				d.Fatal("the device is readable with no work")
			}
			call := newParcel("work")
			call.Target, call.Flags = 1, abi.FlagOneway
			manager.await(manager.stream(abi.BCTransactionSG, call), abi.BRTransactionComplete)
			if !readable(uint64(testkit.Patience.Milliseconds() / 2)) {
				d.Fatal("the device is not readable with a call waiting")
			}
			server.write(0, free(server.await(nil, abi.BRTransaction)))
		}
	})
}

func TestLoopersAreAskedForOneAtATimeUpToTheLimit(t *testing.T) {
	onBothDevices(t, func(d *device) {
		manager, client := d.manager(0, 0), d.open(0)
		manager.threads[0].must(unix.SYS_IOCTL, manager.fd, abi.IoctlSetMaxThreads, manager.put([]byte{2, 0, 0, 0}))
		var asked []bool
		for thread := range actorThreads {
			if thread > 0 {
				manager.write(thread, abi.Stream{}.Word(abi.BCRegisterLooper))
			}
			client.write(thread, client.stream(abi.BCTransactionSG, newParcel("stay busy")))
			x := manager.begin(thread, nil, 256).end()
			asked = append(asked, x.news[0].command == abi.BRSpawnLooper)
		}
		if want := []bool{true, true, false}; !slices.Equal(asked, want) {
			d.Errorf("loopers were asked for: %v, want %v", asked, want)
		}
	})
}

func TestClosingTheDeviceIsADeath(t *testing.T) {
	onBothDevices(t, func(d *device) {
		manager, client := d.manager(0, 0), d.open(0)
		client.write(0, client.stream(abi.BCTransactionSG, newParcel("never answered")))
		call := manager.await(nil, abi.BRTransaction)
		manager.threads[0].must(unix.SYS_MUNMAP, call.tx.Data, mappingSize)
		manager.threads[0].must(unix.SYS_CLOSE, manager.fd)
		client.await(nil, abi.BRDeadReply)
	})
}

// A kernel with no security module fails such a call.
func TestAskingForTheSecurityContextFailsNoCall(t *testing.T) {
	d := emulatedDevice(t)
	manager, client := d.manager(0, abi.NodeWantsSecCtx), d.open(0)
	client.write(0, client.stream(abi.BCTransactionSG, newParcel("who am I")))
	call := manager.await(nil, abi.BRTransactionSecCtx)
	context, _, _ := bytes.Cut(manager.get(le.Uint64(call.argument[64:]), 16), []byte{0})
	if manager.text(call) != "who am I" || string(context) != "u:r:halinit:s0" || int(call.tx.SenderPID) != client.cmd.Process.Pid {
		t.Errorf("%q came from %q, pid %d", manager.text(call), context, call.tx.SenderPID)
	}
}

func TestDescriptorsInArraysCloseWithTheirBuffer(t *testing.T) {
	onBothDevices(t, func(d *device) {
		const count = 300 // more than a Unix socket carries
		manager, client := d.manager(0, abi.NodeAcceptsFDs), d.open(0)
		ends := client.put(make([]byte, 8))
		client.threads[0].must(unix.SYS_PIPE2, ends, 0)
		writer := uint64(le.Uint32(client.get(ends+4, 4)))
		reader, err := os.Open(client.proc(fmt.Sprint("fd/", le.Uint32(client.get(ends, 4)))))
		testkit.Must(d, err)
		defer reader.Close()

		var most []int
		for range 3 {
			m := newParcel("many").files(client, slices.Repeat([]uint64{writer}, count)...)
			m.Flags = abi.FlagOneway
			client.await(client.stream(abi.BCTransactionSG, m), abi.BRTransactionComplete)
			call := manager.await(nil, abi.BRTransaction)
			last := le.Uint32(manager.get(le.Uint64(manager.objects(call)[0][abi.AtTarget:])+4*(count-1), 4))
			manager.threads[0].must(unix.SYS_WRITE, uint64(last), manager.putString("x"), 1)
			open, err := os.ReadDir(manager.proc("fd"))
			testkit.Must(d, err)
			most = append(most, len(open))
			manager.write(0, free(call))
		}
		client.threads[0].must(unix.SYS_CLOSE, writer)
		if got, err := io.ReadAll(reader); string(got) != "xxx" || err != nil || most[2] != most[0] {
			d.Errorf("read %q, %v; the receiver had %v descriptors", got, err, most)
		}
	})
}

func TestMappingCannotBeWritten(t *testing.T) {
	d := emulatedDevice(t)
	a := newActor(t, d.prepare)
	main := a.threads[0]
	fd := main.must(unix.SYS_OPENAT, 0, a.putString(d.path), unix.O_RDWR)
	main.must(unix.SYS_IOCTL, fd, abi.IoctlVersion, a.put(make([]byte, 4)))
	for name, call := range map[string][]uint64{
		"mmap":      {unix.SYS_MMAP, 0, mappingSize, unix.PROT_WRITE, unix.MAP_SHARED, fd, 0},
		"write":     {unix.SYS_WRITE, fd, a.arena, 1},
		"ftruncate": {unix.SYS_FTRUNCATE, fd, 0},
	} {
		if _, errno := main.try(call...); errno != unix.EPERM {
			t.Errorf("%s: %v", name, errno)
		}
	}
}

func TestOtherFilesAnswerForThemselves(t *testing.T) {
	p := emulatedDevice(t).open(0)
	if _, errno := p.threads[0].try(unix.SYS_IOCTL, p.newFile("plain"), abi.IoctlVersion, p.arena); errno != unix.ENOTTY {
		t.Errorf("a binder ioctl on a plain file: %v", errno)
	}
}

func TestMistakesCostOnlyThemselves(t *testing.T) {
	onBothDevices(t, func(d *device) {
		const nowhere = 8
		manager, p := d.manager(0, abi.NodeAcceptsFDs), d.open(0)
		ioctl := func(request abi.WriteRead) unix.Errno {
			_, errno := p.threads[1].try(unix.SYS_IOCTL, p.fd, abi.IoctlWriteRead, p.put(abi.Bytes(&request)))
			return errno
		}
		_, lostStruct := p.threads[1].try(unix.SYS_IOCTL, p.fd, abi.IoctlWriteRead, nowhere)
		got := []unix.Errno{lostStruct, ioctl(abi.WriteRead{WriteSize: 1 << 60, WriteBuffer: nowhere}), ioctl(abi.WriteRead{WriteSize: 4, WriteBuffer: p.putString("junk")})}
		if want := []unix.Errno{unix.EFAULT, unix.EFAULT, unix.EINVAL}; !slices.Equal(got, want) {
			d.Errorf("got %v, want %v", got, want)
		}
		for name, spoil := range map[string]func(*parcel){
			"data that is not there":   func(m *parcel) { m.Data = nowhere },
			"offsets beyond the data":  func(m *parcel) { m.Offsets = p.put(le.AppendUint64(nil, 1<<63)) },
			"sizes that wrap":          func(m *parcel) { m.DataSize, m.BuffersSize = 1<<63, 1<<63 },
			"too little for a buffer":  func(m *parcel) { m.BuffersSize = 0 },
			"a handle that is not its": func(m *parcel) { m.Target = 5 },
		} {
			m := newParcel("spoilt")
			m.buffer(p, []byte("content"))
			p.stream(abi.BCTransactionSG, m)
			spoil(m)
			if n := p.await(abi.Stream{}.With(abi.BCTransactionSG, abi.Bytes(&m.TransactionSG)), abi.BRFailedReply, abi.BRDeadReply); n.command != abi.BRFailedReply {
				d.Errorf("%s: %#x", name, n.command)
			}
			p.checkCall(manager)
		}
	})
}

func TestManyProgramsTakeTurnsAndLeave(t *testing.T) {
	onBothDevices(t, func(d *device) {
		manager := d.manager(0, 0)
		var clients []*peer
		for range 7 {
			clients = append(clients, d.open(0))
		}
		for ; len(clients) > 0; clients = clients[:len(clients)-1] {
			for _, p := range clients {
				p.checkCall(manager)
			}
			clients[len(clients)-1].kill()
		}
	})
}

func TestDataMayEndWhereMemoryDoes(t *testing.T) {
	onBothDevices(t, func(d *device) {
		manager, p := d.manager(0, 0), d.open(0)
		page := uint64(os.Getpagesize())
		edge := p.arena + arenaSize - page
		p.threads[0].must(unix.SYS_MUNMAP, edge, page)
		send := func(address uint64) abi.Command {
			_, err := p.memory.WriteAt([]byte("last"), int64(edge-4))
			testkit.Must(d, err)
			tx := abi.TransactionSG{Transaction: abi.Transaction{Flags: abi.FlagOneway, Data: address, DataSize: 4}}
			return p.await(abi.Stream{}.With(abi.BCTransactionSG, abi.Bytes(&tx)), abi.BRTransactionComplete, abi.BRFailedReply).command
		}
		if within, across := send(edge-4), send(edge-3); within != abi.BRTransactionComplete || across != abi.BRFailedReply {
			d.Fatalf("within: %#x, across: %#x", within, across)
		}
		if got := manager.get(manager.await(nil, abi.BRTransaction).tx.Data, 4); string(got) != "last" {
			d.Errorf("the call brought %q", got)
		}
	})
}

func TestStoppedProgramCostsOnlyItself(t *testing.T) {
	onBothDevices(t, func(d *device) {
		manager, sleeper, other := d.manager(0, 0), d.open(0), d.open(0)
		waiting := sleeper.begin(0, sleeper.stream(abi.BCTransactionSG, newParcel("sleepy")), 256)
		call := manager.await(nil, abi.BRTransaction)
		testkit.Must(d, sleeper.cmd.Process.Signal(unix.SIGSTOP))
		_, err := unix.Wait4(sleeper.cmd.Process.Pid, nil, unix.WUNTRACED, nil)
		testkit.Must(d, err)
		manager.await(manager.stream(abi.BCReplySG, newParcel("a file").files(manager, manager.newFile("gift"))), abi.BRTransactionComplete)
		manager.write(0, free(call))
		other.checkCall(manager)

		testkit.Must(d, sleeper.cmd.Process.Signal(unix.SIGCONT))
		reply := slices.DeleteFunc(waiting.end().news, func(n news) bool { return n.command != abi.BRReply })
		if len(reply) == 0 { // A thread's first read need not wait.
			reply = append(reply, sleeper.await(nil, abi.BRReply))
		}
		number := le.Uint32(sleeper.get(le.Uint64(sleeper.objects(reply[0])[0][abi.AtTarget:]), 4))
		if got := sleeper.fileName(number); got != "gift" {
			d.Errorf("the reply brought %q", got)
		}
		sleeper.checkCall(manager)
	})
}

// The flood is one write of 4 MiB that frees nothing, over and over.
func TestLongWriteTakesTurnsWithOthers(t *testing.T) {
	d := emulatedDevice(t)
	manager, flooder, other := d.manager(0, 0), d.open(0), d.open(0)
	flood := slices.Repeat(abi.Stream{}.Pointers(abi.BCFreeBuffer, 0), 350_000)
	x := flooder.begin(0, flood, 0)
	var seen []uint64
	for len(seen) == 0 || seen[len(seen)-1] < x.WriteSize {
		other.checkCall(manager)
		seen = append(seen, le.Uint64(flooder.get(x.address+8, 8)))
	}
	if x.end(); x.errno != 0 || !slices.IsSorted(seen) {
		t.Errorf("the write got as far as %v, and ended with %v", seen, x.errno)
	}
}

func TestUnreadWorkIsBounded(t *testing.T) {
	d := emulatedDevice(t)
	manager, flooder, other := d.manager(0, 0), d.open(0), d.open(0)
	flooder.write(0, abi.Stream{}.Handle(abi.BCAcquire, 0))
	flood := slices.Repeat(abi.Stream{}.Death(abi.BCRequestDeath, 0, 1).Death(abi.BCClearDeath, 0, 1), 150_000)
	if x := flooder.begin(0, flood, 0).end(); x.errno != unix.ENOMEM {
		t.Errorf("%d of %d bytes were taken: %v", x.WriteConsumed, x.WriteSize, x.errno)
	}
	other.checkCall(manager)
}
