package emulation

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/testkit"
)

// A few sequences in thirty meet the one intended difference: a thread that exits does
// not take with it the BR_ACQUIRE that it had yet to read.
var seedsFlag = flag.Int("seeds", 12, "how many sequences to hold to the kernel")

func TestSeededSequencesGetTheKernelsAnswers(t *testing.T) {
	testkit.BinderDevice(t)
	for seed := range uint64(*seedsFlag) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			want, got := play(kernelDevice(t), seed), play(emulatedDevice(t), seed)
			for i := range want {
				if got[i] != want[i] {
					t.Fatalf("after:\n%s\nthe kernel:    %s\nthe emulation: %s", strings.Join(want[max(0, i-25):i], "\n"), want[i], got[i])
				}
			}
			// A sequence that never got going would be equal too.
			for _, kind := range []abi.Command{abi.BRTransaction, abi.BRReply, abi.BRAcquire, abi.BRFailedReply} {
				testkit.Contains(t, strings.Join(want, "\n"), fmt.Sprintf("%x", kind))
			}
		})
	}
}

// player is a peer, and what it has been told that it can refer to later.
type player struct {
	*peer
	random  *rand.Rand
	files   []uint64
	buffers []uint64
	owed    []abi.Stream // acknowledgements
	serving [actorThreads]int
}

// play has three processes write commands at random, some of them wrong, and
// returns all that they are told. No read blocks, so the order is fixed.
func play(d *device, seed uint64) (transcript []string) {
	const steps = 500
	random := rand.New(rand.NewPCG(seed, 1))
	var players []*player
	for _, p := range []*peer{d.manager(unix.O_NONBLOCK, abi.NodeAcceptsFDs), d.open(unix.O_NONBLOCK), d.open(unix.O_NONBLOCK)} {
		p.threads[0].must(unix.SYS_IOCTL, p.fd, abi.IoctlSetMaxThreads, p.put([]byte{1, 0, 0, 0}))
		p.write(0, abi.Stream{}.Word(abi.BCEnterLooper))
		players = append(players, &player{peer: p, random: random, files: []uint64{p.newFile(fmt.Sprint("file", len(players))), 999}})
		defer p.kill()
	}
	for step := range steps {
		if step == steps*3/4 {
			victim := random.IntN(len(players))
			d.bury(players[victim].peer, players[(victim+1)%len(players)].peer)
			players = slices.Delete(players, victim, victim+1)
		}
		p := players[random.IntN(len(players))]
		transcript = append(transcript, fmt.Sprintf("%d: process %d %s", step, slices.Index(d.peers, p.peer), p.step()))
	}
	return transcript
}

// bury kills a process, and waits until the device has finished with it.
func (d *device) bury(victim, survivor *peer) {
	processes := func() string {
		stats, _ := os.ReadFile("/sys/kernel/debug/binder/stats")
		return regexp.MustCompile(`proc: active \d+`).FindString(string(stats))
	}
	before := processes()
	if victim.kill(); strings.HasPrefix(d.path, "/dev/") {
		testkit.Eventually(d, "the kernel to clear up", func() bool { return processes() != before })
	}
	for range 2 { // The emulation takes events in order, a batch at a time.
		survivor.threads[2].must(unix.SYS_IOCTL, survivor.fd, abi.IoctlVersion, survivor.put(make([]byte, 4)))
	}
}

func (p *player) pick(n int) int       { return p.random.IntN(n) }
func (p *player) rarely() bool         { return p.pick(25) == 0 }
func (p *player) handle() uint32       { return uint32(p.pick(4)) }
func (p *player) cookie() uint64       { return uint64(100 + p.pick(2)) }
func oneOf[T any](p *player, s ...T) T { return s[p.pick(len(s))] }

func takeOne[T any](p *player, from *[]T) (one T) {
	if len(*from) > 0 {
		i := p.pick(len(*from))
		one = (*from)[i]
		*from = slices.Delete(*from, i, i+1)
	}
	return one
}

func (p *player) step() string {
	thread := oneOf(p, 0, 0, 1)
	switch p.pick(60) {
	case 0:
		p.serving[1] = 0
		_, errno := p.threads[1].try(unix.SYS_IOCTL, p.fd, abi.IoctlThreadExit, 0)
		return fmt.Sprint("thread 1 exits: ", errno)
	case 1, 2:
		info := abi.NodeInfo{Handle: p.handle()}
		address := p.put(abi.Bytes(&info))
		_, errno := p.threads[2].try(unix.SYS_IOCTL, p.fd, abi.IoctlNodeInfo, address)
		return fmt.Sprintf("asks about a handle: %v %x", errno, p.get(address, 12))
	}
	what, commands := p.command(thread)
	x := p.begin(thread, commands, oneOf[uint64](p, 256, 256, 256, 256, 84, 0)).end()
	line := fmt.Sprintf("thread %d %s: wrote %d, read %d of %d, %v", thread, what, x.WriteConsumed, x.ReadConsumed, x.ReadSize, x.errno)
	for _, n := range x.news {
		line += fmt.Sprintf("; %x %s", n.command, p.take(thread, n))
	}
	return line
}

func (p *player) command(thread int) (string, abi.Stream) {
	var s abi.Stream
	switch choice := p.pick(20); {
	case p.serving[thread] > 0 && choice < 9, p.rarely():
		p.serving[thread] = max(0, p.serving[thread]-1)
		return p.transaction("replies", abi.BCReplySG)
	case choice < 4, choice == 9:
		return p.transaction("calls", abi.BCTransactionSG)
	case choice < 13:
		return "frees", s.Pointers(abi.BCFreeBuffer, takeOne(p, &p.buffers))
	case choice < 15:
		s = s.Handle(oneOf(p, abi.BCAcquire, abi.BCAcquire, abi.BCIncRefs, abi.BCRelease, abi.BCDecRefs), p.handle())
	case choice == 15:
		s = s.Death(oneOf(p, abi.BCRequestDeath, abi.BCRequestDeath, abi.BCClearDeath), p.handle(), p.cookie())
	case choice < 19:
		s = takeOne(p, &p.owed)
	default:
		s = s.Word(oneOf(p, abi.BCEnterLooper, abi.BCRegisterLooper, abi.BCExitLooper, 0x6363))
	}
	return fmt.Sprintf("writes %x", []byte(s)), append(s, abi.Stream{}.Pointers(abi.BCFreeBuffer, 0)...)
}

func (p *player) transaction(what string, cmd abi.Command) (string, abi.Stream) {
	m := newParcel(fmt.Sprint("parcel ", p.pick(1000)))
	m.Target, m.Code = uint64(oneOf(p, 0, p.handle(), 1)), uint32(p.pick(9))
	if cmd == abi.BCTransactionSG {
		m.Flags = oneOf[uint32](p, abi.FlagAcceptFDs, abi.FlagAcceptFDs, 0, abi.FlagOneway)
	}
	what += fmt.Sprintf(" %d with flags %x", m.Target, m.Flags)
	for range p.pick(3) {
		what += ", " + p.addObject(m)
	}
	if p.rarely() {
		m.BuffersSize += oneOf[uint64](p, 3, mappingSize)
		what += ", and a wrong size"
	}
	return what, p.stream(cmd, m)
}

func (p *player) addObject(m *parcel) string {
	file := p.files[0]
	if p.rarely() {
		file = p.files[1]
	}
	switch p.pick(8) {
	case 0, 1, 2:
		pointer := uint64(1 + p.pick(3))
		cookie := pointer + 10
		if p.rarely() {
			cookie++
		}
		tag := oneOf[uint32](p, abi.TypeBinder, abi.TypeBinder, abi.TypeBinder, abi.TypeWeakBinder)
		m.object(tag, uint32(pointer%2)*abi.NodeAcceptsFDs, pointer, cookie)
		return fmt.Sprintf("%x %d/%d", tag, pointer, cookie)
	case 3:
		tag, handle := oneOf[uint32](p, abi.TypeHandle, abi.TypeHandle, abi.TypeWeakHandle), p.handle()
		m.object(tag, 0, uint64(handle), 0)
		return fmt.Sprintf("%x %d", tag, handle)
	case 4:
		m.object(abi.TypeFD, 0, file, 7)
		return fmt.Sprint("a descriptor, good: ", file != 999)
	case 5:
		m.files(p.peer, p.files[0], file)
		return fmt.Sprint("descriptors, good: ", file != 999)
	}
	parent := m.buffer(p.peer, []byte("a parent, with two slots"))
	first, second := oneOf[uint64](p, 0, 0, 0, 0, 8, 17), oneOf[uint64](p, 8, 8, 16, 16, 16, 0)
	m.buffer(p.peer, []byte("first"), parent, first)
	m.buffer(p.peer, []byte("second"), parent, second)
	return fmt.Sprint("buffers at ", first, second)
}

// take notes what a command calls for, and describes it with nothing that the two devices may choose differently.
func (p *player) take(thread int, n news) string {
	switch n.command {
	case abi.BRIncRefs:
		p.owed = append(p.owed, abi.Stream{}.With(abi.BCIncRefsDone, n.argument))
	case abi.BRAcquire:
		p.owed = append(p.owed, abi.Stream{}.With(abi.BCAcquireDone, n.argument))
	case abi.BRDeadBinder:
		p.owed = append(p.owed, abi.Stream{}.With(abi.BCDeadBinderDone, n.argument))
	case abi.BRTransaction, abi.BRReply:
		if n.command == abi.BRTransaction && n.tx.Flags&abi.FlagOneway == 0 {
			p.serving[thread]++
		}
		p.buffers = append(p.buffers, n.tx.Data)
		sender := slices.IndexFunc(p.device.peers, func(q *peer) bool { return q.cmd.Process.Pid == int(n.tx.SenderPID) })
		return fmt.Sprintf("%d/%d code %d flags %x from %d/%d %q %s",
			n.tx.Target, n.tx.Cookie, n.tx.Code, n.tx.Flags, sender, n.tx.SenderUID, p.text(n), p.describe(n))
	default:
	}
	return fmt.Sprintf("%x", n.argument)
}

func (p *player) describe(n news) (descriptions []string) {
	objects := p.objects(n)
	at := func(index uint64) uint64 { return le.Uint64(objects[index][abi.AtTarget:]) }
	for i, object := range objects {
		var text string
		switch le.Uint32(object) {
		case abi.TypeFD:
			text = fmt.Sprintf("%s %x", p.fileName(uint32(at(uint64(i)))), object[abi.AtCookie:])
		case abi.TypeFDArray:
			for number := range slices.Chunk(p.get(at(le.Uint64(object[abi.AtArrayParent:])), 4*at(uint64(i))), 4) {
				text += p.fileName(le.Uint32(number))
			}
		case abi.TypeBuffer:
			text = fmt.Sprint("buffer at +", at(uint64(i))-n.tx.Data)
			if object[abi.AtFlags] != 0 {
				slot := p.get(at(le.Uint64(object[abi.AtBufferParent:]))+le.Uint64(object[abi.AtBufferOffset:]), 8)
				text += fmt.Sprintf(" %q", p.get(le.Uint64(slot), le.Uint64(object[abi.AtBufferLength:])))
			}
		default:
			text = fmt.Sprintf("%x", object)
		}
		descriptions = append(descriptions, text)
	}
	return descriptions
}
