package bridge

import (
	"slices"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/rules"
)

// Watch implements [rules.Envoy]. Calls from Go pass the tap in the driver.
func (e *Envoy) Watch(c *rules.Call, target *rules.Node, request *rules.Parcel) rules.Watcher {
	if !e.tap.On() {
		return nil
	}
	var object driver.Local
	if x := e.exports[target]; x != nil {
		object = x
	}
	span := e.tap.Begin(object, c.Sender.PID, c.Code, c.Oneway(), likeness(request))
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
	return &driver.Parcel{
		Data: p.Data, Offsets: p.Offsets, Buffers: p.Buffers,
		Objects: make([]driver.Object, len(p.Nodes)), FDs: slices.Clone(p.FDs),
	}
}
