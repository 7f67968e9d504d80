package conformance

import (
	"context"

	"github.com/halinit/halinit/hwbinder"
)

const descriptor = "halinit.test@1.0::IPuppet"

// message is the arguments and the results of every method.
type message struct {
	Number  int64
	Text    string
	Bytes   []byte
	Numbers []int64
	Objects []*hwbinder.Binder
	Handle  *hwbinder.Handle
}

func objects(list ...*hwbinder.Binder) message { return message{Objects: list} }

func (m message) write(p *hwbinder.Parcel) {
	p.WriteInt64(m.Number)
	p.WriteUint64(uint64(len(m.Objects)))
	for _, object := range m.Objects {
		p.WriteBinder(object)
	}
	m.writeBuffers(p)
}

func (m message) writeBuffers(p *hwbinder.Parcel) {
	b := p.WriteBuffer(64)
	b.PutString(0, m.Text)
	hwbinder.PutSlice(b, 16, m.Bytes)
	b.PutHandle(32, m.Handle)
	hwbinder.PutSlice(b, 48, m.Numbers)
}

func readMessage(p *hwbinder.Parcel) (m message, err error) {
	m.Number = p.ReadInt64()
	for range p.ReadCount() {
		m.Objects = append(m.Objects, p.ReadBinder())
	}
	b := p.ReadBuffer(64)
	m.Text = b.String(0)
	m.Bytes = hwbinder.GetSlice[byte](b, 16)
	m.Handle = b.Handle(32)
	m.Numbers = hwbinder.GetSlice[int64](b, 48)
	return m, p.Err()
}

func (m message) release() {
	for _, object := range m.Objects {
		object.Release()
	}
	m.Handle.Close()
}

func (m message) request() *hwbinder.Parcel {
	p := hwbinder.NewRequest(descriptor)
	m.write(p)
	return p
}

func call(ctx context.Context, target *hwbinder.Binder, code method, arguments message) (message, error) {
	request := arguments.request()
	defer request.Release()
	reply, err := target.Call(ctx, uint32(code), request)
	if err != nil {
		return message{}, err
	}
	defer reply.Release()
	if err := reply.ReadOK(); err != nil {
		return message{}, err
	}
	return readMessage(reply)
}

func send(ctx context.Context, target *hwbinder.Binder, code method, arguments message) error {
	request := arguments.request()
	defer request.Release()
	return target.Send(ctx, uint32(code), request)
}

// handler is an object whose arguments are released once it has replied.
type handler func(ctx context.Context, code method, arguments message) (message, error)

func (h handler) Transact(ctx context.Context, code uint32, request, reply *hwbinder.Parcel) error {
	request.ReadToken(descriptor)
	arguments, err := readMessage(request)
	if err != nil {
		return err
	}
	hwbinder.AfterReply(ctx, arguments.release)
	results, err := h(ctx, method(code), arguments)
	if err == nil && reply != nil {
		reply.WriteOK()
		results.write(reply)
	}
	return err
}

// callback returns an object that runs f for every method.
func callback(f func(context.Context, message)) *hwbinder.Binder {
	return hwbinder.NewBinder(handler(func(ctx context.Context, _ method, arguments message) (message, error) {
		f(ctx, arguments)
		return message{}, nil
	}))
}
