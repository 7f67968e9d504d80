// Package base also holds what all generated stubs share: the answers to IBase's
// methods, and the way from a transaction's code to the interface that declares it.
package base

import (
	"context"
	"encoding/hex"
	"fmt"
	"os"
	"slices"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/driver"
)

const (
	// firstBaseCode starts the transaction codes that belong to IBase.
	firstBaseCode = 0x0f000000
	// declarationsCode, 0x0f and "HAL", is halinit's own addition to them.
	declarationsCode = 0x0f48414c
)

var infoOfIBase = Info{Descriptor: IBaseDescriptor, Hash: "ec7fd79ed02dfa85bc499426adae3ebe23ef0524f3cd6957139324b83b18ca4c"}

// Debugger is an implementation that can describe its state, for "lshal debug".
// Any implementation of any interface may have this method.
type Debugger interface {
	// Debug writes text to fd.Files[0], which is closed when it returns.
	Debug(ctx context.Context, fd *hwbinder.Handle, options []string) error
}

// Info describes one interface. It is for generated code.
type Info struct {
	Descriptor  string
	Hash        string // in hexadecimal; empty unless the interface is frozen
	Methods     uint32 // how many it adds to those that it inherits
	Declaration string // those methods and their types, as a .hal file that imports nothing
	Callbacks   string // the declarations of the interfaces that those methods take
}

// object answers IBase's methods, and hands each other one to the stub of the
// interface that declares it. It is a value, so equal implementations make equal objects.
type object struct {
	impl      IBase
	info      *Info
	stub      hwbinder.Handler
	inherited uint32           // the last code of the parent
	parent    hwbinder.Handler // an object, or nil for IBase itself
}

// NewIBase makes an object that has only IBase's methods, to serve as an identity.
// The same impl always gives the same object, which needs no release.
func NewIBase(impl IBase) *IBaseProxy {
	return AsIBase(hwbinder.NewBinder(object{impl: impl, info: &infoOfIBase}))
}

// Extend adds an interface to an object that [NewIBase] or Extend made. It is for generated code.
func Extend(parent *hwbinder.Binder, info *Info, stub hwbinder.Handler) *hwbinder.Binder {
	below := parent.Handler().(object) //nolint:forcetypeassert // Generated code passes nothing else.
	return hwbinder.NewBinder(object{
		impl: below.impl, info: info, stub: stub, inherited: below.inherited + below.info.Methods, parent: below,
	})
}

// Implementation returns the value that an object was made of, or nil if the
// object is in another process.
func Implementation(binder *hwbinder.Binder) IBase {
	local, _ := binder.Handler().(object)
	return local.impl
}

// Cast returns a new reference to an object if it implements the interface, and
// otherwise fails with [hwbinder.ErrBadType]. It is for generated code.
func Cast(ctx context.Context, binder *hwbinder.Binder, descriptor string) (*hwbinder.Binder, error) {
	if binder == nil {
		return nil, fmt.Errorf("cannot cast a null reference to %s: %w", descriptor, hwbinder.ErrBadType)
	}
	chain, err := AsIBase(binder).InterfaceChain(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot cast to %s: %w", descriptor, err)
	}
	if !slices.Contains(chain, descriptor) {
		return nil, fmt.Errorf("cannot cast to %s: %w: the object implements %q", descriptor, hwbinder.ErrBadType, chain)
	}
	return binder.Clone(), nil
}

func (o object) Transact(ctx context.Context, code uint32, req, rep *hwbinder.Parcel) error {
	switch {
	case code == declarationsCode && rep != nil:
		return o.serveDeclarations(req, rep)
	case code >= firstBaseCode:
		return stubOfIBase{o}.Transact(ctx, code, req, rep)
	case o.parent == nil:
		return hwbinder.ErrUnknownTransaction
	case code > o.inherited:
		return o.stub.Transact(ctx, code, req, rep)
	}
	return o.parent.Transact(ctx, code, req, rep)
}

// chain returns the object's interfaces, from the most derived down to IBase.
func (o object) chain() []*Info {
	var chain []*Info
	for more := true; more; o, more = o.parent.(object) {
		chain = append(chain, o.info)
	}
	return chain
}

// Describe implements [driver.Describer], for "halinit trace".
func (o object) Describe() (d driver.Description) {
	for _, info := range o.chain() {
		if d.Chain = append(d.Chain, info.Descriptor); info != &infoOfIBase {
			d.Declarations = append(d.Declarations, info.Declaration)
		}
	}
	return d
}

// serveDeclarations answers "halinit call" with the Declaration of each interface but
// IBase, and then with their Callbacks.
func (o object) serveDeclarations(req, rep *hwbinder.Parcel) error {
	req.ReadToken(IBaseDescriptor)
	chain := o.chain()
	chain = chain[:len(chain)-1]
	rep.WriteOK()
	rep.WriteUint64(uint64(len(chain)))
	for _, info := range chain {
		rep.WriteString(info.Declaration)
	}
	for _, info := range chain {
		rep.WriteString(info.Callbacks)
	}
	return req.Err()
}

func (o object) InterfaceChain(context.Context) (descriptors []string, err error) {
	for _, info := range o.chain() {
		descriptors = append(descriptors, info.Descriptor)
	}
	return descriptors, nil
}

func (o object) InterfaceDescriptor(context.Context) (string, error) { return o.info.Descriptor, nil }

func (o object) GetHashChain(context.Context) ([][32]byte, error) {
	chain := o.chain()
	hashes := make([][32]byte, len(chain))
	for i, info := range chain {
		if _, err := hex.Decode(hashes[i][:], []byte(info.Hash)); err != nil {
			return nil, err
		}
	}
	return hashes, nil
}

func (o object) Debug(ctx context.Context, fd *hwbinder.Handle, options []string) error {
	defer fd.Close()
	if debugger, ok := o.impl.(Debugger); ok && fd != nil && len(fd.Files) > 0 {
		return debugger.Debug(ctx, fd, options)
	}
	return nil
}

func (object) GetDebugInfo(context.Context) (DebugInfo, error) {
	return DebugInfo{Pid: int32(os.Getpid()), Arch: DebugInfoArchitectureIs64bit}, nil
}

func (object) Ping(context.Context) error { return nil }

// Properties are read from shared memory, so there is no copy to refresh.
func (object) NotifySyspropsChanged(context.Context) error { return nil }

// The profilers that this turns on are C++ libraries.
func (object) SetHALInstrumentation(context.Context) error { return nil }
