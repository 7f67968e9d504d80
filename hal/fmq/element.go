package fmq

import (
	"fmt"
	"reflect"

	"github.com/halinit/halinit/hwbinder"
)

// unlikeC is a type that Go lays out unlike C++, such as a safe_union. halgen
// gives only those the method SizeHIDL.
type unlikeC interface {
	SizeHIDL() int
	MarshalHIDL(hwbinder.Buffer)
	UnmarshalHIDL(hwbinder.Buffer)
}

func newQueue[T any]() (*Queue[T], error) {
	t, q := reflect.TypeFor[T](), new(Queue[T])
	q.quantum = int(t.Size())
	_, converted := any(new(T)).(unlikeC)
	if converted {
		q.encoder, q.decoder = newConverter[T](), newConverter[T]()
		q.quantum = len(q.encoder.bytes)
	}
	if err := checkFlat(t, converted); err != nil {
		return nil, fmt.Errorf("a message cannot be a %s: %w", t, err)
	}
	if q.quantum == 0 {
		return nil, fmt.Errorf("a message cannot be a %s, which has no size", t)
	}
	return q, nil
}

// checkFlat refuses a type whose bytes would mean nothing to the peer, or would let it forge a pointer.
func checkFlat(t reflect.Type, converted bool) error {
	switch kind := t.Kind(); {
	case !converted && reflect.PointerTo(t).Implements(reflect.TypeFor[unlikeC]()):
		return fmt.Errorf("Go lays out %s unlike C++; wrap it in a struct in the .hal file", t) //nolint:staticcheck // A name.
	case kind == reflect.Array:
		return checkFlat(t.Elem(), converted)
	case kind == reflect.Struct:
		for field := range t.Fields() {
			if err := checkFlat(field.Type, converted); err != nil {
				return err
			}
		}
	case kind < reflect.Bool || kind > reflect.Float64:
		return fmt.Errorf("%s is not a number, nor an array or struct of numbers", t)
	}
	return nil
}

// converter moves messages through their generated code, one at a time.
type converter[T any] struct {
	message T
	codec   unlikeC // the message
	parcel  *hwbinder.Parcel
	buffer  hwbinder.Buffer
	bytes   []byte // of the buffer
}

func newConverter[T any]() *converter[T] {
	c := new(converter[T])
	c.codec, _ = any(&c.message).(unlikeC)
	c.renew()
	return c
}

// renew is needed after an error, which sticks to the parcel.
func (c *converter[T]) renew() {
	c.parcel = hwbinder.NewParcel()
	c.buffer = c.parcel.WriteBuffer(c.codec.SizeHIDL())
	c.bytes = c.buffer.Bytes(0, c.codec.SizeHIDL())
}

func (c *converter[T]) encode(messages []T, first, second []byte) {
	for _, c.message = range messages {
		if len(first) == 0 {
			first = second
		}
		clear(c.bytes)
		c.codec.MarshalHIDL(c.buffer)
		first = first[copy(first, c.bytes):]
	}
}

func (c *converter[T]) decode(into []T, first, second []byte) error {
	for i := range into {
		if len(first) == 0 {
			first = second
		}
		first = first[copy(c.bytes, first):]
		c.message = *new(T)
		c.codec.UnmarshalHIDL(c.buffer)
		into[i] = c.message
	}
	if err := c.parcel.Err(); err != nil {
		c.renew()
		return fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	return nil
}
