package hwbinder

import (
	"errors"
	"fmt"
	"unicode/utf16"

	"github.com/halinit/halinit/internal/binder/driver"
)

// Status is Android's status_t, an int32: the error of a transaction that did
// not reach its method, or whose answer did not come back. Test for one with
// [errors.Is].
type Status = driver.Status

// The statuses that a call can end in. A peer may send others.
const (
	// ErrDeadObject means that the object's process has gone.
	ErrDeadObject Status = driver.DeadObject
	// ErrFailedTransaction means that the driver refused the call, as for a limit.
	ErrFailedTransaction Status = driver.FailedTransaction
	// ErrUnknownTransaction means that the object has no method with that code.
	ErrUnknownTransaction Status = driver.UnknownTransaction
	// ErrBadType means that the call was meant for another interface.
	ErrBadType Status = driver.BadType
	// ErrBadValue means that a parcel is malformed.
	ErrBadValue Status = driver.BadValue
	// ErrNotEnoughData means that a parcel ended too soon.
	ErrNotEnoughData Status = driver.NotEnoughData
	// ErrPermissionDenied means that the caller may not make the call.
	ErrPermissionDenied Status = driver.PermissionDenied
	// ErrUnknown means that the handler panicked, or that the call was oneway and
	// its method is not, or the reverse.
	ErrUnknown Status = driver.UnknownError
)

// Exception is the kind of error that a method answered with. A handler chooses
// one by wrapping it, and its caller finds it with [errors.Is]:
//
//	return fmt.Errorf("%w: no carrier at %d Hz", hwbinder.ErrIllegalArgument, freq)
//
// Any other error reaches the caller as [ErrIllegalState], with its text.
type Exception int32

// Android's exceptions.
const (
	ErrSecurity             Exception = -1
	ErrBadParcelable        Exception = -2
	ErrIllegalArgument      Exception = -3
	ErrNullPointer          Exception = -4
	ErrIllegalState         Exception = -5
	ErrUnsupportedOperation Exception = -7
)

// hasReplyHeader is not an error: a header follows, which no reader uses.
const hasReplyHeader = -128

// maxMessage bounds the UTF-16 units of an exception's text.
const maxMessage = 16 << 10

func (e Exception) Error() string {
	switch e {
	case ErrSecurity:
		return "security exception"
	case ErrBadParcelable:
		return "bad parcelable"
	case ErrIllegalArgument:
		return "illegal argument"
	case ErrNullPointer:
		return "null pointer"
	case ErrIllegalState:
		return "illegal state"
	case ErrUnsupportedOperation:
		return "unsupported operation"
	default:
		return fmt.Sprintf("exception %d", int32(e))
	}
}

// thrown is an exception with the text that the server gave it.
type thrown struct {
	kind    Exception
	message string
}

func (t *thrown) Unwrap() error { return t.kind }

func (t *thrown) Error() string {
	if t.message == "" {
		return t.kind.Error()
	}
	return t.message
}

// WriteOK starts a reply whose method succeeded. The results follow it.
func (p *Parcel) WriteOK() { p.WriteInt32(0) }

// ReadOK reads the start of a reply. If the method failed, its [Exception]
// becomes the parcel's error. ReadOK returns [Parcel.Err].
func (p *Parcel) ReadOK() error {
	switch code := p.ReadInt32(); code {
	case 0:
	case hasReplyHeader:
		p.take(int(p.ReadInt32()) - 4) // The size counts itself.
	default:
		p.Fail(&thrown{Exception(code), p.readString16()})
	}
	return p.err
}

func (p *Parcel) writeException(err error) {
	kind, ok := errors.AsType[Exception](err)
	if !ok || kind == 0 || kind == hasReplyHeader {
		kind = ErrIllegalState
	}
	units := utf16.Encode([]rune(err.Error()))
	units = units[:min(len(units), maxMessage)]
	p.WriteInt32(int32(kind))
	p.WriteInt32(int32(len(units)))
	text := p.extend(2*len(units) + 2)
	for i, unit := range units {
		le.PutUint16(text[2*i:], unit)
	}
}

// readString16 returns "" for a null or missing string: the exception's kind is
// worth more to the caller than a complaint about its text.
func (p *Parcel) readString16() string {
	if p.remaining() < 4 {
		return ""
	}
	count := int(p.ReadInt32())
	if count < 0 || 2*count+2 > p.remaining() {
		return ""
	}
	units := make([]uint16, count)
	for i := range units {
		units[i] = le.Uint16(p.raw.Data[p.read.data+2*i:])
	}
	return string(utf16.Decode(units))
}
