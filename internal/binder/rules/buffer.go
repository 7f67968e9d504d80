package rules

// This file puts a parcel into its receiver.

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

// securityContext is every sender's, for the objects that ask.
const securityContext = "u:r:halinit:s0\x00"

// buffer is a parcel in its receiver's mapping, and what that keeps alive.
type buffer struct {
	process *Process
	extent
	flags  uint32
	target *Node // nil for a reply
	counts []count
	// fds are the receiver's numbers for those in arrays, which close with the buffer.
	fds []int32
}

// count is one that a binder in a buffer has: on a handle, or on an object that has come home.
type count struct {
	strength strength
	handle   uint32
	home     *Node
}

// delivery is a buffer that has yet to be read.
type delivery struct {
	buffer
	call   *Call // nil for a reply
	code   uint32
	sender Identity
	// Where its parts lie in the mapping, and the sizes of the first two.
	offsets, context      uint64
	dataSize, offsetsSize uint64
	// files are given one by one, since a signal may come between any two.
	files []file
	lone  []int32 // those given that are in no array
}

// file is a descriptor, and the place in the mapping for the receiver's number.
type file struct {
	fd   int
	at   uint64
	lone bool
}

func (b *buffer) oneway() bool { return b.target != nil && b.flags&abi.FlagOneway != 0 }

// place copies a parcel into p's mapping, and takes over its descriptors. The
// caller has the nodes reviewed.
func (p *Process) place(parcel *Parcel, target *Node, flags uint32, giver Envoy) (*delivery, error) {
	if p.memory == nil {
		return nil, ErrDead
	}
	if len(p.handles.byNode)+len(parcel.Nodes) > maxHandles {
		return nil, unix.ENOMEM
	}
	if !p.hasRoomForFDs(len(parcel.FDs)) {
		return nil, ErrNoRoom
	}
	d := &delivery{
		buffer:   buffer{process: p, flags: flags, target: target},
		dataSize: uint64(len(parcel.Data)), offsetsSize: 8 * uint64(len(parcel.Offsets)),
	}
	var context string
	if target != nil && target.flags&abi.NodeWantsSecCtx != 0 {
		context = securityContext
	}
	size := abi.Padded(d.dataSize) + d.offsetsSize + abi.Padded(uint64(len(parcel.Buffers))) + abi.Padded(uint64(len(context)))
	var fits bool
	if d.extent, fits = p.allocate(max(size, 8), d.oneway()); !fits {
		return nil, ErrNoRoom
	}
	d.offsets = d.start + abi.Padded(d.dataSize)
	buffers := d.offsets + d.offsetsSize
	copy(p.memory[d.start:], parcel.Data)
	copy(p.memory[buffers:], parcel.Buffers)
	if context != "" {
		d.context = d.end() - abi.Padded(uint64(len(context)))
		copy(p.memory[d.context:], context)
	}
	if target != nil {
		target.strong++
	}
	d.fixUp(parcel, buffers, giver)
	return d, nil
}

// fixUp makes the objects mean the same to the receiver. buffers is where their contents start.
func (d *delivery) fixUp(parcel *Parcel, buffers uint64, giver Envoy) {
	p, nodes := d.process, parcel.Nodes
	addFile := func(at uint64, lone bool) { d.files = append(d.files, file{parcel.FDs[len(d.files)], at, lone}) }
	for i := range parcel.objects {
		o := &parcel.objects[i]
		le.PutUint64(p.memory[d.offsets+8*uint64(i):], o.at)
		placed := p.memory[d.start+o.at:]
		switch o.tag {
		case abi.TypeBuffer:
			address := p.address + buffers + o.start
			le.PutUint64(placed[abi.AtTarget:], address)
			if o.parent != nil {
				le.PutUint64(p.memory[buffers+o.parent.start+o.slot:], address)
			}
		case abi.TypeFDArray:
			for at := uint64(0); at < o.size; at += 4 {
				addFile(buffers+o.start+at, false)
			}
		case abi.TypeFD:
			addFile(d.start+o.at+abi.AtTarget, true)
		default:
			flat := d.refer(nodes[0], o.strength(), giver)
			flat.Flags, nodes = le.Uint32(o.bytes[abi.AtFlags:]), nodes[1:]
			copy(placed, abi.Bytes(&flat))
		}
	}
	if len(d.files) > 0 {
		p.holdFDs(len(d.files))
		parcel.FDs = nil
	}
}

// refer gives the buffer a count on n, and returns the receiver's name for that.
func (b *buffer) refer(n *Node, s strength, giver Envoy) abi.FlatObject {
	if n.owner == b.process {
		n.add(s, +1)
		b.counts = append(b.counts, count{strength: s, home: n})
		return abi.FlatObject{Tag: s.choose(abi.TypeBinder, abi.TypeWeakBinder), Pointer: n.pointer, Cookie: n.cookie}
	}
	r := b.process.ref(n)
	r.acquire(s, giver)
	b.counts = append(b.counts, count{strength: s, handle: r.handle})
	return abi.FlatObject{Tag: s.choose(abi.TypeHandle, abi.TypeWeakHandle), Pointer: uint64(r.handle)}
}

func (s strength) choose(strong, weak uint32) uint32 {
	if s == strongly {
		return strong
	}
	return weak
}

func (d *delivery) tell(t *Thread, c Caller, out abi.Stream) (abi.Stream, bool, error) {
	p := d.process
	switch err := d.giveFiles(c); {
	case errors.Is(err, unix.EINTR):
		return out, true, err
	case err != nil:
		for _, number := range append(d.lone, d.fds...) {
			c.CloseFD(number)
		}
		if d.abandon(unix.EMFILE); d.call == nil {
			return out.Word(abi.BRFailedReply), true, nil
		}
		return out, false, nil
	}
	tx := abi.Transaction{
		Code: d.code, Flags: d.flags, SenderUID: d.sender.UID,
		Data: p.address + d.start, DataSize: d.dataSize, Offsets: p.address + d.offsets, OffsetsSize: d.offsetsSize,
	}
	p.buffers[tx.Data] = &d.buffer
	call := d.call
	if d.call = nil; call == nil {
		return out.With(abi.BRReply, abi.Bytes(&tx)), true, nil
	}
	tx.Target, tx.Cookie = d.target.pointer, d.target.cookie
	if !call.Oneway() {
		if call.from != nil || call.OnEnd != nil {
			tx.SenderPID = int32(d.sender.PID)
		}
		call.server, t.stack = t, append(t.stack, call)
	}
	if d.target.flags&abi.NodeWantsSecCtx == 0 {
		return out.With(abi.BRTransaction, abi.Bytes(&tx)), true, nil
	}
	return le.AppendUint64(out.With(abi.BRTransactionSecCtx, abi.Bytes(&tx)), p.address+d.context), true, nil
}

func (d *delivery) giveFiles(c Caller) error {
	for ; len(d.files) > 0; d.files = d.files[1:] {
		f := d.files[0]
		number, err := c.GiveFD(f.fd)
		if err != nil {
			return err
		}
		d.process.closeHeld(f.fd)
		le.PutUint32(d.process.memory[f.at:], uint32(number))
		if f.lone {
			d.lone = append(d.lone, number)
		} else {
			d.fds = append(d.fds, number)
		}
	}
	return nil
}

// abandon drops it unread, and tells whoever waits for an answer.
func (d *delivery) abandon(cause error) {
	for _, f := range d.files {
		d.process.closeHeld(f.fd)
	}
	d.files, d.fds = nil, nil
	if !d.process.dead {
		d.free(nil)
	}
	if d.call != nil && !d.call.Oneway() {
		d.call.Fail(cause)
	}
}

// free is BC_FREE_BUFFER.
func (b *buffer) free(c Caller) {
	p, n := b.process, b.target
	delete(p.buffers, p.address+b.start)
	if b.oneway() {
		if n.inOneway = !n.oneways.empty(); n.inOneway {
			p.post(n.oneways.pop())
		}
	}
	if n != nil {
		n.Unpin()
	}
	for _, count := range b.counts {
		switch {
		case count.home == nil:
			p.release(count.strength, count.handle)
		case count.strength == strongly:
			count.home.Unpin()
		default:
			count.home.weak--
			count.home.loosen()
		}
	}
	for _, number := range b.fds {
		c.CloseFD(number)
	}
	if b.flags&abi.FlagClearBuf != 0 {
		clear(p.memory[b.start:b.end()])
	}
	p.deallocate(b.extent, b.oneway())
	if p.envoy != nil {
		p.envoy.MadeRoom()
	}
}
