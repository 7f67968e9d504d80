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

// exportSet has one pin on each of its members.
type exportSet map[*export]struct{}

func (s exportSet) has(e *export) bool {
	_, ok := s[e]
	return ok
}

// unpinAll empties the set.
func (d *Driver) unpinAll(s exportSet) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for e := range s {
		d.unpin(e, 1)
	}
	clear(s)
}

// retire writes off offers of an object that nobody holds any more.
func (d *Driver) retire(key brokerproto.Key, offers int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.exports[key]
	if e == nil {
		return
	}
	if c := d.clients[unnamed]; c != nil {
		c.letGo(e)
	}
	d.unpin(e, offers)
}
