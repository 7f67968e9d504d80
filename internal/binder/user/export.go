package user

import (
	"crypto/rand"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

// export is a local object that other processes can reach.
type export struct {
	key    brokerproto.Key
	object driver.Local

	// Guarded by Driver.mu.

	// pins counts the reasons to keep it: offers that the broker has not written
	// off, rings that may hold a call to it, and its oneway worker.
	pins    int
	queue   []onewayCall
	working bool
}

// export returns the key of object, and pins it. d.mu is held.
func (d *Driver) export(object driver.Local) brokerproto.Key {
	e := d.exported[object]
	if e == nil {
		var key brokerproto.Key
		rand.Read(key[:])
		e = d.addExport(key, object)
	}
	e.pins++
	return e.key
}

func (d *Driver) addExport(key brokerproto.Key, object driver.Local) *export {
	e := &export{key: key, object: object}
	d.exports[key], d.exported[object] = e, e
	object.Acquire()
	return e
}

// unpin forgets e once nothing pins it. d.mu is held.
func (d *Driver) unpin(e *export, pins int) {
	if e.pins -= pins; e.pins == 0 {
		delete(d.exports, e.key)
		delete(d.exported, e.object)
		e.object.Release()
	}
}

// retire writes off offers of an object that nobody holds any more. Its last
// holder may have sent it oneway calls first, which must still find it.
func (d *Driver) retire(key brokerproto.Key, offers int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.exports[key]
	if e == nil {
		return
	}
	for link := range d.inLinks {
		if link.ring.Pending() {
			e.pins++
			link.pinned = append(link.pinned, e)
			link.socket.Poke()
		}
	}
	d.unpin(e, offers)
}

func (d *Driver) lookUp(key brokerproto.Key) driver.Local {
	d.mu.Lock()
	defer d.mu.Unlock()
	if e := d.exports[key]; e != nil {
		return e.object
	}
	return nil
}
