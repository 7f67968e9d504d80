// Package dynamic handles values whose HIDL types are known only at run time. It
// turns parcels into JSON and back, serves any interface, and prints calls.
package dynamic

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/hidl"
)

// Server is the code behind an object of any interface. IBase's methods need none.
type Server struct {
	Instance string
	// Keep takes over the objects among a call's arguments. By default they are released.
	Keep func(t *hidl.Type, object *hwbinder.Binder)
	// Answer writes the results to reply, which is nil for a oneway call. It returns
	// them as JSON too, to be reported.
	Answer func(ctx context.Context, method *hidl.Method, args json.RawMessage, reply *hwbinder.Parcel) (json.RawMessage, error)
	// Report hears of each call before its caller hears the answer.
	Report func(Call)
}

// NewObject returns a new object of that interface.
func (s Server) NewObject(iface *hidl.Type) *hwbinder.Binder {
	object := base.NewIBase(&s).Binder()
	chain := iface.Chain()
	for _, t := range slices.Backward(chain[:len(chain)-1]) {
		info := &base.Info{
			Descriptor: t.String(), Methods: uint32(len(t.Methods)), Declaration: hidl.Declaration(t), Callbacks: hidl.Callbacks(t),
		}
		if t.File.Frozen {
			info.Hash = hex.EncodeToString(t.File.Hash[:])
		}
		object = base.Extend(object, info, stub{&s, t})
	}
	return object
}

// MethodOf returns the method with that code, or nil.
func MethodOf(iface *hidl.Type, code uint32) *hidl.Method {
	for _, t := range iface.Chain() {
		for _, method := range t.Methods {
			if method.Code == code {
				return method
			}
		}
	}
	return nil
}

// stub answers an interface's own methods, as one that halgen has written would.
type stub struct {
	*Server
	iface *hidl.Type
}

func (s stub) Transact(ctx context.Context, code uint32, request, reply *hwbinder.Parcel) error {
	method := MethodOf(s.iface, code)
	switch {
	case method == nil:
		return hwbinder.ErrUnknownTransaction
	case method.InProcessOnly():
		return fmt.Errorf("%w: %s works only within one process", hwbinder.ErrUnsupportedOperation, method.Name)
	case method.Oneway != (reply == nil):
		return hwbinder.ErrUnknown
	}
	call := Call{
		Time: time.Now(), Caller: hwbinder.CallerOf(ctx).PID, Server: os.Getpid(),
		Interface: method.Interface.String(), Instance: s.Instance, Method: method.Name, Oneway: method.Oneway,
	}
	decoder := Decoder{Object: ByType}
	if s.Keep != nil {
		decoder.Object = func(t *hidl.Type, object *hwbinder.Binder) string {
			s.Keep(t, object)
			return t.String()
		}
	}
	request.ReadToken(call.Interface)
	if call.Args, call.Err = decoder.Read(request, method.Args); call.Err == nil {
		if reply != nil {
			reply.WriteOK()
		}
		call.Results, call.Err = s.Answer(ctx, method, call.Args, reply)
	}
	call.Duration = time.Since(call.Time)
	s.Report(call)
	return call.Err
}

// Zeros is a [Server.Answer] that gives zero values, and null for objects.
func Zeros(_ context.Context, method *hidl.Method, _ json.RawMessage, reply *hwbinder.Parcel) (json.RawMessage, error) {
	none := Encoder{Object: func(*hidl.Type, string) (*hwbinder.Binder, error) { return nil, nil }}
	return none.Answer(reply, method, nil)
}

// Answer writes results to a reply, or for a oneway call to none, and returns them
// with all that was left out filled in.
func (e Encoder) Answer(reply *hwbinder.Parcel, method *hidl.Method, results json.RawMessage) (json.RawMessage, error) {
	if reply != nil {
		if err := e.Write(reply, method.Results, results); err != nil {
			return nil, err
		}
	}
	return e.Normalize(method.Results, results)
}

// Normalize checks values, and spells them as a [Decoder] would. Files lose their
// names, and objects have those of their declared types.
func (e Encoder) Normalize(fields []*hidl.Field, values json.RawMessage) (json.RawMessage, error) {
	parcel := hwbinder.NewParcel()
	defer parcel.Release()
	if err := e.Write(parcel, fields, values); err != nil {
		return nil, err
	}
	return Decoder{Object: ByType, File: func(*os.File) string { return "" }}.Read(parcel, fields)
}

// Transact calls a method, and returns its results.
func (d Decoder) Transact(ctx context.Context, object *hwbinder.Binder, method *hidl.Method, request *hwbinder.Parcel) (json.RawMessage, error) {
	if method.Oneway {
		return json.RawMessage("{}"), object.Send(ctx, method.Code, request)
	}
	reply, err := object.Call(ctx, method.Code, request)
	if err != nil {
		return nil, err
	}
	defer reply.Release()
	if err := reply.ReadOK(); err != nil {
		return nil, err
	}
	return d.Read(reply, method.Results)
}
