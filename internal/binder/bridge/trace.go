package bridge

import (
	"cmp"
	"slices"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/rules"
	"github.com/halinit/halinit/internal/binder/tap"
	"github.com/halinit/halinit/internal/sys/peer"
)

// Watch implements [rules.Envoy]. Calls from Go pass the tap in the driver.
func (e *Envoy) Watch(c *rules.Call, target *rules.Node, request *rules.Parcel) rules.Watcher {
	if !e.tap.On() {
		return nil
	}
	object := cmp.Or(e.exports[target], &export{node: target})
	call := &driver.Call{Code: c.Code, Caller: peer.Cred{PID: c.Sender.PID}, Target: object.Number()}
	span := e.tap.Begin(object, call, c.Oneway(), likeness(request))
	return func(reply *rules.Parcel, flags uint32, failure error) {
		var shown *driver.Parcel
		if !c.Oneway() {
			shown = likeness(reply)
		}
		span.End(statusOf(reply, flags, failure), shown)
	}
}

// likeness returns a parcel to look at, which owns nothing.
func likeness(p *rules.Parcel) *driver.Parcel {
	if p == nil {
		return new(driver.Parcel)
	}
	shown := &driver.Parcel{Data: p.Data, Offsets: p.Offsets, Buffers: p.Buffers, FDs: slices.Clone(p.FDs)}
	for _, node := range p.Nodes {
		shown.Objects = append(shown.Objects, &export{node: node})
	}
	return shown
}

// Number implements [driver.Numbered]. It goes by the node, which is there before the export.
func (x *export) Number() int64 { return tap.NumberOf(x.node) }
