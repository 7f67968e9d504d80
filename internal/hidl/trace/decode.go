package trace

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/tap"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/text/fqname"
)

// decoder finds the method of each record: in what its server declares, or else in the .hal files.
type decoder struct {
	loader   *hidl.Loader
	warn     func(string)
	declared map[string]declared // by the most derived interface
	loaded   map[fqname.Name]*hidl.Type
}

type declared struct {
	texts []string
	iface *hidl.Type // nil if they make no sense
}

func newDecoder(roots []hidl.Root, warn func(string)) *decoder {
	return &decoder{hidl.NewLoader(roots), warn, map[string]declared{}, map[fqname.Name]*hidl.Type{{}: nil}}
}

func (d *decoder) interfaceOf(record tap.Record, token fqname.Name) *hidl.Type {
	if len(record.Chain) > 0 && len(record.Declarations) > 0 {
		known := d.declared[record.Chain[0]]
		if !slices.Equal(known.texts, record.Declarations) { // The HAL may have been rebuilt since.
			known.texts = record.Declarations
			known.iface, _ = hidl.ParseDeclarations(known.texts)
			d.declared[record.Chain[0]] = known
		}
		if known.iface != nil {
			return known.iface
		}
	}
	iface, tried := d.loaded[token]
	if !tried {
		var err error
		if iface, err = d.loader.Interface(token); err != nil {
			d.warn(fmt.Sprintf("printing the calls to %s as bytes: %v", token, err))
		}
		d.loaded[token] = iface
	}
	return iface
}

func (d *decoder) decode(record tap.Record, token fqname.Name) dynamic.Call {
	call := dynamic.Call{
		Time: record.Start, Duration: record.Duration, Caller: record.Caller, Server: record.Server, Code: record.Code,
		Oneway: record.Oneway, Unfinished: record.Unfinished,
	}
	if token != (fqname.Name{}) {
		call.Interface = token.String()
	}
	if record.Status != driver.OK {
		call.Err = record.Status
	} else if hasReply(record) {
		call.Err = exceptionIn(record.Reply)
	}
	if iface := d.interfaceOf(record, token); iface != nil {
		if method := dynamic.MethodOf(iface, record.Code); method != nil && !method.InProcessOnly() && fill(&call, method, record) {
			return call
		}
	}
	data := record.Request.Data
	if call.Interface != "" {
		data = data[min(len(data), (len(call.Interface)+4)&^3):]
	}
	if call.Args = dynamic.Bytes(data, record.Request.Buffers); hasReply(record) {
		call.Results = dynamic.Bytes(record.Reply.Data, record.Reply.Buffers)
	}
	return call
}

func hasReply(record tap.Record) bool { return !record.Oneway && !record.Unfinished }

func exceptionIn(reply tap.Parcel) error {
	if err := open(reply, (*hwbinder.Parcel).ReadOK); errors.As(err, new(hwbinder.Exception)) {
		return err
	}
	return nil
}

// fill gives a call its method and values, if the parcels fit that method.
func fill(call *dynamic.Call, method *hidl.Method, record tap.Record) bool {
	args, err := values(record.Request, method.Args, func(p *hwbinder.Parcel) { p.ReadToken(method.Interface.String()) })
	var results json.RawMessage
	if call.Oneway {
		results = json.RawMessage("{}")
	} else if err == nil && call.Err == nil && hasReply(record) {
		results, err = values(record.Reply, method.Results, func(p *hwbinder.Parcel) { _ = p.ReadOK() }) // It sticks.
	}
	if err == nil {
		call.Method, call.Args, call.Results = method.Name, args, results
	}
	return err == nil
}

// values decodes the fields that follow what skipHead reads.
func values(recorded tap.Parcel, fields []*hidl.Field, skipHead func(*hwbinder.Parcel)) (text json.RawMessage, err error) {
	// A parcel hands out no more objects and files than it has.
	objects, files := -1, -1
	decoder := dynamic.Decoder{
		Object: func(t *hidl.Type, _ *hwbinder.Binder) string {
			objects++
			return cmp.Or(recorded.Objects[objects].Interface, t.String())
		},
		File: func(*os.File) string {
			files++
			return recorded.Files[files]
		},
	}
	err = open(recorded, func(p *hwbinder.Parcel) error {
		skipHead(p)
		text, err = decoder.Read(p, fields)
		return err
	})
	return text, err
}

// open has read look at a recorded parcel, by serving it as a driver would.
func open(recorded tap.Parcel, read func(*hwbinder.Parcel) error) error {
	r := &reader{read: read, err: hwbinder.ErrUnknown}
	object, _ := driver.ObjectOf(hwbinder.NewBinder(r)).(driver.Local)
	parcel := driver.Parcel{ // hwbinder recycles the storage.
		Data: slices.Clone(recorded.Data), Offsets: slices.Clone(recorded.Offsets), Buffers: slices.Clone(recorded.Buffers),
		Objects: slices.Repeat([]driver.Object{object}, len(recorded.Objects)), FDs: slices.Repeat([]int{-1}, len(recorded.Files)),
	}
	_ = object.Serve(&driver.Call{Context: context.Background(), Logger: slog.Default()}, &parcel, nil) // The reader keeps the error.
	return r.err
}

type reader struct {
	read func(*hwbinder.Parcel) error
	err  error
}

func (r *reader) Transact(_ context.Context, _ uint32, parcel, _ *hwbinder.Parcel) error {
	r.err = r.read(parcel)
	return nil
}
