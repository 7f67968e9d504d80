// Package setproto is Android's property_service protocol: one set for each
// connection, with integers in native byte order.
//
//	protocol 1   u32 1, name[32], value[92]              no reply but the close
//	protocol 2   u32 0x00020001, string name, value      u32 code
//
// A string is a u32 length and that many bytes. halinit's client follows a request
// with the word "WHY?". A failure's code is then followed by a more exact code
// and a string that gives the cause. Other clients never see these.
package setproto

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/halinit/halinit/internal/text/proprule"
)

const (
	commandSet1 = 1
	commandSet2 = 0x00020001

	nameSize1  = 32
	valueSize1 = 92

	why = "WHY?"
)

// Code is the result of a set.
type Code uint32

// The codes that Android defines.
const (
	Success          Code = 0x00
	ReadCommand      Code = 0x04
	ReadData         Code = 0x08
	ReadOnly         Code = 0x0b
	InvalidName      Code = 0x10
	InvalidValue     Code = 0x14
	PermissionDenied Code = 0x18
	InvalidCommand   Code = 0x1b
	ControlFailed    Code = 0x20
	SetFailed        Code = 0x24
)

// kinds pairs codes with the errors that callers test for.
var kinds = []struct {
	code Code
	err  error
}{
	{PermissionDenied, proprule.ErrPermission},
	{ReadOnly, proprule.ErrReadOnly},
	{InvalidName, proprule.ErrInvalidName},
	{InvalidValue, proprule.ErrInvalidValue},
}

// Error is a failed request, on either side of the socket.
type Error struct {
	Code  Code
	Cause string
}

func (e *Error) Error() string {
	switch {
	case e.Cause != "":
		return e.Cause
	case e.Unwrap() != nil:
		return e.Unwrap().Error()
	}
	return fmt.Sprintf("refused with code %#x", uint32(e.Code))
}

func (e *Error) Unwrap() error {
	for _, kind := range kinds {
		if kind.code == e.Code {
			return kind.err
		}
	}
	return nil
}

func codeOf(err error) Code {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure.Code
	}
	for _, kind := range kinds {
		if errors.Is(err, kind.err) {
			return kind.code
		}
	}
	return SetFailed
}

// Request is one set, as far as it could be read.
type Request struct {
	Name, Value string
	// Legacy marks protocol 1.
	Legacy bool
	// WantsCause marks halinit's own client.
	WantsCause bool
}

// AppendRequest appends a request in protocol 2 that asks for the cause of a failure.
func AppendRequest(b []byte, name, value string) []byte {
	b = binary.NativeEndian.AppendUint32(b, commandSet2)
	return append(appendString(appendString(b, name), value), why...)
}

// Conn is the server's end of a connection.
type Conn interface {
	io.Reader
	// CloseRead makes reads end with what has already come.
	CloseRead() error
}

// ReadRequest reads a request in either protocol. Its errors are of type [*Error].
func ReadRequest(from Conn) (Request, error) {
	r := bufio.NewReaderSize(from, 1024)
	command, err := readUint32(r)
	switch {
	case err != nil:
		return Request{}, &Error{ReadCommand, "cannot read the request: " + err.Error()}
	case command != commandSet1 && command != commandSet2:
		return Request{}, &Error{InvalidCommand, fmt.Sprintf("unknown command %#x", command)}
	}
	request := Request{Legacy: command == commandSet1}
	if request.Legacy {
		var body [nameSize1 + valueSize1]byte
		_, err = io.ReadFull(r, body[:])
		request.Name, request.Value = cString(body[:nameSize1]), cString(body[nameSize1:])
	} else if request.Name, err = readString(r); err == nil {
		request.Value, err = readString(r)
	}
	if err != nil {
		return request, &Error{ReadData, "cannot read the request: " + err.Error()}
	}
	// Other clients send no more, so the look for the last word must not wait.
	if r.Buffered() >= len(why) || from.CloseRead() == nil {
		next, _ := r.Peek(len(why))
		request.WantsCause = string(next) == why
	}
	return request, nil
}

// AppendReply appends the answer to a request that ended in err.
func (r Request) AppendReply(b []byte, err error) []byte {
	switch {
	case r.Legacy:
		return b
	case err == nil:
		return binary.NativeEndian.AppendUint32(b, uint32(Success))
	}
	exact := codeOf(err)
	code := exact
	if proprule.Control(r.Name) && exact != InvalidName && exact != ReadData {
		code = ControlFailed
	}
	b = binary.NativeEndian.AppendUint32(b, uint32(code))
	if !r.WantsCause {
		return b
	}
	cause := err.Error()
	return appendString(binary.NativeEndian.AppendUint32(b, uint32(exact)), cause[:min(len(cause), proprule.MaxString)])
}

// ReadReply returns nil for success, an [*Error] for a refusal, or what kept it from reading either.
func ReadReply(r io.Reader) error {
	code, err := readUint32(r)
	if err != nil || Code(code) == Success {
		return err
	}
	failure := &Error{Code: Code(code)}
	if exact, err := readUint32(r); err == nil {
		failure.Code = Code(exact)
		failure.Cause, _ = readString(r) // The code is enough.
	}
	return failure
}

func readUint32(r io.Reader) (uint32, error) {
	var word [4]byte
	_, err := io.ReadFull(r, word[:])
	return binary.NativeEndian.Uint32(word[:]), err
}

func readString(r io.Reader) (string, error) {
	length, err := readUint32(r)
	if err != nil {
		return "", err
	}
	if length > proprule.MaxString {
		return "", fmt.Errorf("a string of %d bytes exceeds the limit of %d", length, proprule.MaxString)
	}
	text := make([]byte, length)
	if _, err := io.ReadFull(r, text); err != nil {
		return "", err
	}
	return string(text), nil
}

func appendString(b []byte, s string) []byte {
	return append(binary.NativeEndian.AppendUint32(b, uint32(len(s))), s...)
}

// cString reads a field whose last byte counts as a NUL, whatever it is.
func cString(field []byte) string {
	text, _, _ := bytes.Cut(field[:len(field)-1], []byte{0})
	return string(text)
}
