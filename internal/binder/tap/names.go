package tap

// An object does not know its instance name. This file learns it by watching the
// process register the object, which works whatever the program was written with.

import (
	"bytes"
	"slices"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
)

// The codes of IServiceManager's add(name, service) and addWithChain(name, service, chain).
const codeAdd, codeAddWithChain = 2, 12

// Bounds on the registrations that are remembered. The oldest go first.
const maxOffers, maxOfferSize = 256, 8 << 10

type offer struct {
	object   driver.Object
	instance string
	chain    []string // empty if it was registered by add
}

// SentToManager implements [driver.Observer].
func (t *Tap) SentToManager(code uint32, request *driver.Parcel) {
	if code != codeAdd && code != codeAddWithChain || len(request.Objects) != 1 {
		return
	}
	// The buffers are the name's header and text, then the chain's header, its
	// strings' headers, and the text of each.
	buffers := buffersOf(request)
	if len(buffers) < 2 || len(request.Buffers) > maxOfferSize {
		return
	}
	text := func(buffer []byte) string { return string(bytes.TrimSuffix(buffer, []byte{0})) }
	o := offer{object: request.Objects[0], instance: text(buffers[1])}
	for _, buffer := range buffers[min(4, len(buffers)):] {
		o.chain = append(o.chain, text(buffer))
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	t.offers = slices.DeleteFunc(t.offers, func(old offer) bool {
		return old.instance == o.instance && (old.object == o.object || o.chain != nil && slices.Equal(old.chain, o.chain))
	})
	t.offers = append(t.offers[max(0, len(t.offers)+1-maxOffers):], o)
}

// buffersOf returns the contents of a parcel's buffers, as far as it is sound.
func buffersOf(p *driver.Parcel) (buffers [][]byte) {
	rest := p.Buffers
	for _, offset := range p.Offsets {
		object := p.Data[min(offset, uint64(len(p.Data))):]
		if uint64(len(object)) < abi.ObjectSize(abi.TypeBuffer) || le.Uint32(object) != abi.TypeBuffer {
			continue
		}
		size := le.Uint64(object[abi.AtBufferLength:])
		if size > uint64(len(rest)&^7) {
			break
		}
		buffers, rest = append(buffers, rest[:size]), rest[abi.Padded(size):]
	}
	return buffers
}

// namesOf returns the instance names of an object, and the chain that it was registered with.
func (t *Tap) namesOf(object driver.Object) (instances, chain []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, o := range t.offers {
		if o.object == object {
			instances, chain = append(instances, o.instance), o.chain
		}
	}
	return instances, chain
}
