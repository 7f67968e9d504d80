package user

// This file is for a driver that runs beside the broker, on behalf of a program
// that uses the emulated device.

import (
	"context"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
)

// ID returns the broker's name for the process.
func (d *Driver) ID() brokerproto.ProcessID { return d.id }

// AddressOf returns the broker's name for a remote object of this package's, or false.
func AddressOf(object driver.Object) (brokerproto.Address, bool) {
	r, ok := object.(*remote)
	if !ok {
		return brokerproto.Address{}, false
	}
	return r.address, true
}

// Served returns the local object with that key, or nil.
func (d *Driver) Served(key brokerproto.Key) driver.Local {
	d.mu.Lock()
	defer d.mu.Unlock()
	if e := d.exports[key]; e != nil {
		return e.object
	}
	return nil
}

// Hand gives another driver a counted reference to an object that it does not
// serve itself. The broker must be told before that is used.
func (d *Driver) Hand(object driver.Object, to *Driver) (driver.Object, brokerproto.Address) {
	address, isRemote := AddressOf(object)
	if local, ok := object.(driver.Local); ok && !isRemote {
		d.mu.Lock()
		address = brokerproto.Address{Owner: d.id, Key: d.export(local)}
		d.mu.Unlock()
	}
	to.mu.Lock()
	defer to.mu.Unlock()
	return to.resolve(address), address
}

// ChainOf returns the number of a call's chain, or 0 for a oneway call.
func ChainOf(call *driver.Call) uint64 {
	if in, ok := call.Chain.(*incoming); ok {
		return in.chain
	}
	return 0
}

// Start sends a two-way call in a chain, if that takes no waiting: it has only
// bytes, and a lane is free. Otherwise it returns nil, and has done nothing.
func Start(object driver.Remote, chain uint64, code uint32, request *driver.Parcel) *Pending {
	r, ok := object.(*remote)
	if !ok || r.address == brokerproto.ContextAddress || len(request.Objects)+len(request.FDs) > 0 {
		return nil
	}
	link := r.owner.openLink()
	if link == nil {
		return nil
	}
	lane := link.idleLane()
	if lane == nil {
		return nil
	}
	return new(link.start(lane, shm.Header{Code: code, Target: r.address.Key, Chain: chain}, request))
}

// InChain returns a context whose calls belong to a chain.
func (d *Driver) InChain(ctx context.Context, chain uint64) context.Context {
	in := &incoming{Call: driver.Call{Context: ctx}, receiver: d, chain: chain}
	in.Chain = in
	return &in.Call
}
