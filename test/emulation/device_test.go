package emulation

// This file speaks to a binder device through an actor.

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/trapped"
)

const mappingSize = 64 << 10

// device is one that nobody else is using.
type device struct {
	*testing.T
	path    string
	prepare func(*exec.Cmd)
	peers   []*peer
}

func emulatedDevice(t *testing.T) *device {
	dir := trapped.Serve(t)
	return &device{T: t, path: trapped.Device(dir, "binder"), prepare: func(cmd *exec.Cmd) { trapped.Under(dir, cmd) }}
}

func kernelDevice(t *testing.T) *device {
	return &device{T: t, path: filepath.Join(filepath.Dir(testkit.BinderDevice(t)), "binder"), prepare: func(*exec.Cmd) {}}
}

// onBothDevices runs a test on the kernel too, which shows that it asks for the right thing.
func onBothDevices(t *testing.T, test func(*device)) {
	t.Run("emulated", func(t *testing.T) { test(emulatedDevice(t)) })
	t.Run("kernel", func(t *testing.T) { test(kernelDevice(t)) })
}

// peer is an actor that has the device open.
type peer struct {
	*actor
	device *device
	fd     uint64
}

// open does what Android's libraries do first.
func (d *device) open(flags uint64) *peer {
	d.Helper()
	p := &peer{actor: newActor(d.T, d.prepare), device: d}
	t := p.threads[0]
	p.fd = t.must(unix.SYS_OPENAT, 0, p.putString(d.path), unix.O_RDWR|unix.O_CLOEXEC|flags)
	version := p.put(make([]byte, 4))
	if t.must(unix.SYS_IOCTL, p.fd, abi.IoctlVersion, version); le.Uint32(p.get(version, 4)) != abi.Version {
		d.Fatalf("the device has version %v", p.get(version, 4))
	}
	t.must(unix.SYS_MMAP, 0, mappingSize, unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_NORESERVE, p.fd, 0)
	d.peers = append(d.peers, p)
	return p
}

// manager opens the device as handle 0, with its first thread a looper.
func (d *device) manager(flags uint64, nodeFlags uint32) *peer {
	d.Helper()
	p := d.open(flags)
	testkit.Eventually(d, "the last manager to have gone", func() bool {
		_, errno := p.threads[0].try(unix.SYS_IOCTL, p.fd, abi.IoctlSetContextMgrExt, p.put(abi.Bytes(&abi.FlatObject{Flags: nodeFlags})))
		return errno == 0
	})
	p.write(0, abi.Stream{}.Word(abi.BCEnterLooper))
	return p
}

// exchange is a BINDER_WRITE_READ, and once it has ended, what came of it.
type exchange struct {
	peer    *peer
	thread  *thread
	address uint64
	abi.WriteRead
	errno unix.Errno
	news  []news
}

// news is one command that was read.
type news struct {
	command  abi.Command
	argument []byte
	tx       abi.Transaction
}

func (p *peer) begin(thread int, commands abi.Stream, readSize uint64) *exchange {
	x := &exchange{peer: p, thread: p.threads[thread]}
	x.WriteSize, x.WriteBuffer = uint64(len(commands)), p.put(commands)
	x.ReadSize, x.ReadBuffer = readSize, p.put(make([]byte, readSize))
	x.address = p.put(abi.Bytes(&x.WriteRead))
	x.thread.begin(unix.SYS_IOCTL, p.fd, abi.IoctlWriteRead, x.address)
	return x
}

func (x *exchange) end() *exchange {
	p := x.peer
	p.Helper()
	if _, x.errno = x.thread.end(); x.errno == unix.EINTR {
		_, x.errno = x.thread.try(unix.SYS_IOCTL, p.fd, abi.IoctlWriteRead, x.address)
	}
	copy(abi.Bytes(&x.WriteRead), p.get(x.address, 48))
	for stream := abi.Stream(p.get(x.ReadBuffer, x.ReadConsumed)); len(stream) > 0; {
		var n news
		var whole bool
		if n.command, n.argument, stream, whole = stream.Cut(); !whole {
			p.Fatalf("a command is cut short: %x", stream)
		}
		if copy(abi.Bytes(&n.tx), n.argument); n.command != abi.BRNoop {
			x.news = append(x.news, n)
		}
	}
	return x
}

func (p *peer) write(thread int, commands abi.Stream) {
	p.Helper()
	if x := p.begin(thread, commands, 0).end(); x.errno != 0 || x.WriteConsumed != x.WriteSize {
		p.Fatalf("%d of %d bytes were written: %v", x.WriteConsumed, x.WriteSize, x.errno)
	}
}

// await writes commands on the first thread, and reads until one of those wanted comes.
func (p *peer) await(commands abi.Stream, wanted ...abi.Command) news {
	p.Helper()
	for ; ; commands = nil {
		x := p.begin(0, commands, 256).end()
		if x.errno != 0 {
			p.Fatalf("waiting for %#x: %v", wanted, x.errno)
		}
		if i := slices.IndexFunc(x.news, func(n news) bool { return slices.Contains(wanted, n.command) }); i >= 0 {
			return x.news[i]
		}
	}
}

// parcel is a transaction in the making.
type parcel struct {
	abi.TransactionSG
	data, offsets []byte
}

func (m *parcel) object(tag, flags uint32, fields ...uint64) *parcel {
	m.offsets = le.AppendUint64(m.offsets, uint64(len(m.data)))
	m.data = le.AppendUint32(le.AppendUint32(m.data, tag), flags)
	for _, field := range fields {
		m.data = le.AppendUint64(m.data, field)
	}
	return m
}

// buffer adds one, and returns its index. A parent is given as its index and the slot in it.
func (m *parcel) buffer(p *peer, content []byte, parent ...uint64) uint64 {
	m.BuffersSize += abi.Padded(uint64(len(content)))
	flags := uint32(len(parent) / 2)
	m.object(abi.TypeBuffer, flags, append([]uint64{p.put(content), uint64(len(content))}, append(parent, 0, 0)[:2]...)...)
	return uint64(len(m.offsets)/8 - 1)
}

// files adds an array of descriptors.
func (m *parcel) files(p *peer, fds ...uint64) *parcel {
	var numbers []byte
	for _, fd := range fds {
		numbers = le.AppendUint32(numbers, uint32(fd))
	}
	return m.object(abi.TypeFDArray, 0, uint64(len(fds)), m.buffer(p, numbers), 0)
}

func newParcel(text string) *parcel {
	m := &parcel{data: []byte(text + "\x00\x00\x00\x00")[:len(text)&^3+4]}
	m.Flags = abi.FlagAcceptFDs
	return m
}

func (p *peer) stream(cmd abi.Command, m *parcel) abi.Stream {
	m.Data, m.DataSize, m.Offsets, m.OffsetsSize = p.put(m.data), uint64(len(m.data)), p.put(m.offsets), uint64(len(m.offsets))
	return abi.Stream{}.With(cmd, abi.Bytes(&m.TransactionSG))
}

func (p *peer) newFile(name string) uint64 {
	return p.threads[0].must(unix.SYS_MEMFD_CREATE, p.putString(name), 0)
}

func (p *peer) fileName(fd uint32) string {
	name, _ := os.Readlink(p.proc(fmt.Sprint("fd/", fd)))
	return strings.TrimSuffix(strings.TrimPrefix(name, "/memfd:"), " (deleted)")
}

// text returns the start of what has arrived.
func (p *peer) text(n news) string {
	text, _, _ := strings.Cut(string(p.get(n.tx.Data, n.tx.DataSize)), "\x00")
	return text
}

// objects returns the listed objects of what has arrived.
func (p *peer) objects(n news) (objects [][]byte) {
	data := p.get(n.tx.Data, n.tx.DataSize)
	for offset := range slices.Chunk(p.get(n.tx.Offsets, n.tx.OffsetsSize), 8) {
		object := data[le.Uint64(offset):]
		objects = append(objects, object[:abi.ObjectSize(le.Uint32(object))])
	}
	return objects
}

func free(n news) abi.Stream { return abi.Stream{}.Pointers(abi.BCFreeBuffer, n.tx.Data) }

// checkCall makes a whole call from p's first thread to the manager's.
func (p *peer) checkCall(manager *peer) {
	p.Helper()
	p.write(0, p.stream(abi.BCTransactionSG, newParcel("ping")))
	call := manager.await(nil, abi.BRTransaction)
	manager.await(append(manager.stream(abi.BCReplySG, newParcel(manager.text(call)+" pong")), free(call)...), abi.BRTransactionComplete)
	reply := p.await(nil, abi.BRReply, abi.BRFailedReply, abi.BRDeadReply)
	if reply.command != abi.BRReply || p.text(reply) != "ping pong" {
		p.Fatalf("the call ended with %#x", reply.command)
	}
	p.write(0, free(reply))
}
