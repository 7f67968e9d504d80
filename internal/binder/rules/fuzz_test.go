package rules

import (
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

const (
	fuzzMapping = 2048
	mappedAt    = 0x7000_0000
	memoryAt    = 0x1000_0000
)

// FuzzCommands has three processes write what the input dictates. Whatever that is,
// each is told only of memory that is its own, and when all have gone nothing is left.
func FuzzCommands(f *testing.F) {
	for seed := range byte(8) {
		f.Add(noise(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) { runScript(t, input) })
}

func TestSeededCommandsGoEverywhere(t *testing.T) {
	told := map[abi.Command]int{}
	for seed := range byte(40) {
		for cmd, count := range runScript(t, noise(seed)) {
			told[cmd] += count
		}
	}
	for _, cmd := range []abi.Command{
		abi.BRTransaction, abi.BRTransactionSecCtx, abi.BRReply, abi.BRFailedReply, abi.BRDeadReply,
		abi.BRAcquire, abi.BRRelease, abi.BRDeadBinder, abi.BRClearDeathDone, abi.BRSpawnLooper,
	} {
		if told[cmd] == 0 {
			t.Errorf("no process was ever told %#x", cmd)
		}
	}
}

func noise(seed byte) []byte {
	input := make([]byte, 8000)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(input) // It never fails.
	return input
}

// script is the input, and the host of the domain.
type script struct {
	*testing.T
	input  []byte
	domain *Domain
	open   map[int]bool // the descriptors that the domain has taken
	nextFD int
	told   map[abi.Command]int
}

// puppet is a process, and implements [Caller].
type puppet struct {
	*script
	process *Process
	memory  []byte
	buffers []abi.Transaction
	owed    abi.Stream
}

func runScript(t *testing.T, input []byte) map[abi.Command]int {
	s := &script{T: t, input: input, open: map[int]bool{}, told: map[abi.Command]int{}}
	s.domain = NewDomain(Hooks{Stir: func(*Process) {}, Close: s.close}, 16)
	puppets := []*puppet{s.start(), s.start(), s.start()}
	for len(s.input) > 0 {
		if i := s.pick(3); s.pick(200) == 199 {
			puppets[i].process.Close()
			puppets[i] = s.start()
		} else {
			puppets[i].step()
		}
	}
	for _, p := range puppets {
		p.process.Close()
	}
	if len(s.open) > 0 || len(s.domain.heldFDs) > 0 {
		t.Fatalf("the descriptors %v are still open, and %v are counted", s.open, s.domain.heldFDs)
	}
	return s.told
}

func (s *script) take(n int) []byte {
	taken := make([]byte, n)
	s.input = s.input[copy(taken, s.input):]
	return taken
}

func (s *script) pick(n int) int { return int(s.take(1)[0]) % n }

// mostly returns the usual value, or now and then one that is near it or anywhere.
func (s *script) mostly(usual int) uint64 {
	switch s.pick(100) {
	case 99:
		return le.Uint64(s.take(8))
	case 98:
		return uint64(usual + s.pick(32) - 16)
	}
	return uint64(usual)
}

func (s *script) close(fd int) {
	if !s.open[fd] {
		s.Fatalf("descriptor %d is closed twice", fd)
	}
	delete(s.open, fd)
}

func (s *script) start() *puppet {
	p := &puppet{script: s, process: s.domain.Open(Identity{UID: 1}, nil)}
	p.process.Map(make([]byte, fuzzMapping), mappedAt)
	p.process.SetMaxThreads(1)
	_ = p.process.BecomeManager(abi.FlatObject{Flags: abi.NodeAcceptsFDs}) // Another may have the role.
	return p
}

func (p *puppet) Read(b []byte, address uint64) error {
	at := address - memoryAt
	if len(b) > 0 && (at > uint64(len(p.memory)) || copy(b, p.memory[at:]) < len(b)) {
		return unix.EFAULT
	}
	return nil
}

func (p *puppet) TakeFD(number int32) (int, error) {
	if number != 0 {
		return -1, unix.EBADF
	}
	p.nextFD++
	p.open[p.nextFD] = true
	return p.nextFD, nil
}

func (p *puppet) GiveFD(fd int) (int32, error) {
	if !p.open[fd] {
		p.Fatalf("descriptor %d is given after it was closed", fd)
	}
	return 0, []error{nil, nil, nil, nil, unix.EINTR, unix.EMFILE}[p.pick(6)]
}

func (*puppet) Gone() bool { return false }

func (*puppet) CloseFD(int32) {}

func (p *puppet) put(data []byte) int {
	p.memory = append(p.memory, data...)
	return memoryAt + len(p.memory) - len(data)
}

func (p *puppet) step() {
	t, _ := p.process.Thread(p.pick(2))
	if p.pick(100) == 99 {
		t.Exit()
		return
	}
	p.memory = p.memory[:0]
	_, _ = t.Write(p, p.command(t)) // It may well be refused.
	news, _ := t.Read(p, make(abi.Stream, 0, 4+p.pick(250)))
	t.Return()
	for len(news) > 0 {
		cmd, argument, rest, whole := news.Cut()
		if !whole {
			p.Fatalf("a command is cut short: %x", news)
		}
		p.hear(cmd, argument)
		news = rest
	}
}

func (p *puppet) command(t *Thread) (s abi.Stream) {
	handle := uint32(p.mostly(p.pick(3)))
	switch choice := p.pick(16); {
	case choice < 4 && t.top() != nil, choice == 4:
		return p.transaction(abi.BCReplySG, 0)
	case choice < 4:
		return p.transaction(abi.BCTransactionSG, handle)
	case choice < 9 && len(p.buffers) > 0:
		address := p.mostly(int(p.buffers[p.pick(len(p.buffers))].Data))
		if !t.Rebuffed() {
			p.buffers = slices.DeleteFunc(p.buffers, func(b abi.Transaction) bool { return b.Data == address })
		}
		return s.Pointers(abi.BCFreeBuffer, address)
	case choice < 11:
		return s.Handle([]abi.Command{abi.BCAcquire, abi.BCAcquire, abi.BCIncRefs, abi.BCRelease, abi.BCDecRefs}[p.pick(5)], handle)
	case choice < 13:
		return s.Death([]abi.Command{abi.BCRequestDeath, abi.BCClearDeath}[p.pick(2)], handle, p.mostly(1))
	case choice < 15:
		s, p.owed = p.owed, nil
		return s.Word([]abi.Command{abi.BCEnterLooper, abi.BCRegisterLooper}[p.pick(2)])
	}
	return p.take(p.pick(12))
}

func (p *puppet) transaction(cmd abi.Command, handle uint32) abi.Stream {
	var data, offsets []byte
	var buffers int
	add := func(tag, flags uint32, fields ...int) {
		offsets = le.AppendUint64(offsets, p.mostly(len(data)))
		data = le.AppendUint32(le.AppendUint32(data, tag), flags)
		for _, field := range fields {
			data = le.AppendUint64(data, p.mostly(field))
		}
	}
	for i := range p.pick(4) {
		switch kind := p.pick(8); kind {
		case 0, 1:
			add([]uint32{abi.TypeBinder, abi.TypeWeakBinder}[kind], []uint32{abi.NodeAcceptsFDs, abi.NodeWantsSecCtx}[p.pick(2)], p.pick(3), 0)
		case 2:
			add([]uint32{abi.TypeHandle, abi.TypeWeakHandle}[p.pick(2)], 0, p.pick(3), 0)
		case 3:
			add(abi.TypeFD, 0, 0, 0)
		case 4:
			add(abi.TypeFDArray, 0, p.pick(3), i-1, 8)
		default:
			add(abi.TypeBuffer, uint32(min(i, p.pick(2))), p.put(make([]byte, 16)), 16, i-1, 0)
			buffers += 16
		}
	}
	tx := abi.TransactionSG{BuffersSize: p.mostly(buffers), Transaction: abi.Transaction{
		Target: uint64(handle), Flags: []uint32{abi.FlagAcceptFDs, 0, abi.FlagOneway, abi.FlagOneway | abi.FlagClearBuf}[p.pick(4)],
		Data: p.mostly(p.put(data)), DataSize: p.mostly(len(data)), Offsets: p.mostly(p.put(offsets)), OffsetsSize: p.mostly(len(offsets)),
	}}
	return abi.Stream{}.With(cmd, abi.Bytes(&tx))
}

func (p *puppet) hear(cmd abi.Command, argument []byte) {
	p.told[cmd]++
	switch cmd {
	case abi.BRIncRefs:
		p.owed = p.owed.With(abi.BCIncRefsDone, argument)
	case abi.BRAcquire:
		p.owed = p.owed.With(abi.BCAcquireDone, argument)
	case abi.BRDeadBinder:
		p.owed = p.owed.With(abi.BCDeadBinderDone, argument)
	case abi.BRTransaction, abi.BRTransactionSecCtx, abi.BRReply:
		var tx abi.Transaction
		copy(abi.Bytes(&tx), argument)
		p.checkPlace(tx)
		p.buffers = append(p.buffers, tx)
	default:
	}
}

// checkPlace fails unless a parcel and the buffers that it points at lie in the
// mapping, apart from every parcel that has yet to be freed.
func (p *puppet) checkPlace(tx abi.Transaction) {
	own := p.process.buffers[tx.Data].extent
	within := func(address, size uint64) bool {
		return address >= mappedAt+own.start && size <= own.size && address+size <= mappedAt+min(own.end(), fuzzMapping)
	}
	sound := within(tx.Data, tx.DataSize) && within(tx.Offsets, tx.OffsetsSize)
	for offset := range slices.Chunk(p.process.memory[tx.Offsets-mappedAt:][:tx.OffsetsSize], 8) {
		if object := p.process.memory[own.start+le.Uint64(offset):]; le.Uint32(object) == abi.TypeBuffer {
			sound = sound && within(le.Uint64(object[abi.AtTarget:]), le.Uint64(object[abi.AtBufferLength:]))
		}
	}
	for _, other := range p.buffers {
		sound = sound && !within(other.Data, 1)
	}
	if !sound {
		p.Fatalf("%+v is out of place among %+v", tx, p.buffers)
	}
}
