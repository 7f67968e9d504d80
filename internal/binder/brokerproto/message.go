// Package brokerproto holds the userspace driver's sockets, and the messages between each
// process and the broker. docs/reference/transport.md describes the protocol.
package brokerproto

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/peer"
)

// Version covers these messages and the layout of the shared memory. [Hello], and
// the [Reply] that refuses it, keep their form in every version. A process ignores
// a notice that it does not know, so adding one takes no new version.
const Version = 1

// Numbers that the broker gives out, and never twice.
type (
	// ProcessID names one connection to the broker.
	ProcessID uint64
	// LinkID names the channel by which one process calls another.
	LinkID uint64
	// Ticket names the objects of a parcel while they travel. 0 stands for none.
	Ticket uint64
)

// Manager is the context manager, whose object with the zero [Key] is handle 0.
const Manager ProcessID = 1

// Key is the random secret by which a call names its object. The owner makes it,
// and the broker tells it only to those who are handed the object.
type Key [16]byte

// Address names an object throughout the domain.
type Address struct {
	Owner ProcessID
	Key   Key
}

// ContextAddress is handle 0, which every process holds without being handed it.
var ContextAddress = Address{Owner: Manager}

// Kind says what a message means, and which of its fields count.
type Kind uint32

// Requests. The broker answers each with a [Reply] that has the same Serial.
const (
	// Hello opens a connection with the Version in Count. The reply has Process.
	Hello Kind = iota + 1
	// Reply carries a result, or a Status and a Text that say why there is none.
	Reply
	// Dial asks for a link to the owner of Objects[0]. The reply has Link, and as
	// FDs a socket and the memory of the oneway ring.
	Dial
	// Offer hands Objects to the other end of Link. The reply has the Ticket.
	Offer
	// Claim redeems the Ticket that came by Link. The reply has its Objects.
	Claim
	// ListHolders asks who holds Objects[0]. The reply has Count and PIDs.
	ListHolders
	// CatchUp asks for nothing. Its reply follows every notice that was due by then.
	CatchUp
)

// Notices to the broker.
const (
	// Release gives back Count claims on Objects[0].
	Release Kind = iota + 32
	// Discard voids a Ticket of Link, unless it has been claimed.
	Discard
	// HangUp says that the sender will claim nothing more from Link. The broker
	// passes on a server's to its client, with Process.
	HangUp
)

// Notices from the broker.
const (
	// Linked introduces Caller, who dialled. It has Link and FDs as Dial's reply does.
	// Its Process is the caller's, or 0 from a broker that sends no [Holding].
	Linked Kind = iota + 64
	// Unreferenced tells an owner that Count offers of Objects[0] have run their course.
	Unreferenced
	// Died says that Process has gone.
	Died
	// HoldersChanged tells the manager that Objects[0] gained or lost a holder.
	HoldersChanged
	// Holding tells an owner that Process, which has a link to it, holds Objects; or
	// if Count is 0, that it held them until now.
	Holding
)

// LinkFDs is the number of descriptors that make a link.
const LinkFDs = 2

// MaxPIDs bounds the holders that a reply lists. It counts them all.
const MaxPIDs = 4096

const (
	headerSize  = 64
	addressSize = 24
	maxSize     = headerSize + addressSize*driver.MaxParcelObjects
)

// Message is one packet between a process and the broker.
type Message struct {
	Kind    Kind
	Status  driver.Status
	Serial  uint64
	Count   uint64
	Process ProcessID
	Link    LinkID
	Ticket  Ticket
	Caller  peer.Cred
	Objects []Address
	PIDs    []int
	Text    string
	// FDs travel beside the bytes. Whoever has the message owns them.
	FDs []int
}

// Err returns the error that a reply stands for, or nil.
func (m *Message) Err() error {
	if m.Status == driver.OK {
		return nil
	}
	return fmt.Errorf("%w: %s", m.Status, m.Text)
}

// Refusal returns a reply that reports an error.
func Refusal(status driver.Status, format string, args ...any) Message {
	return Message{Kind: Reply, Status: status, Text: fmt.Sprintf(format, args...)}
}

var le = binary.LittleEndian

// Encode returns the bytes of the message.
func (m *Message) Encode() []byte {
	b := make([]byte, 0, headerSize+addressSize*len(m.Objects)+4*len(m.PIDs)+len(m.Text))
	b = le.AppendUint32(b, uint32(m.Kind))
	b = le.AppendUint32(b, uint32(m.Status))
	for _, v := range [...]uint64{m.Serial, m.Count, uint64(m.Process), uint64(m.Link), uint64(m.Ticket)} {
		b = le.AppendUint64(b, v)
	}
	for _, v := range [...]uint32{uint32(m.Caller.PID), m.Caller.UID, m.Caller.GID} {
		b = le.AppendUint32(b, v)
	}
	b = le.AppendUint16(b, uint16(len(m.Objects)))
	b = le.AppendUint16(b, uint16(len(m.PIDs)))
	for _, address := range m.Objects {
		b = append(le.AppendUint64(b, uint64(address.Owner)), address.Key[:]...)
	}
	for _, pid := range m.PIDs {
		b = le.AppendUint32(b, uint32(pid))
	}
	return append(b, m.Text...)
}

// Decode reverses [Message.Encode]. The result shares nothing with b.
func Decode(b []byte) (Message, error) {
	if len(b) < headerSize {
		return Message{}, fmt.Errorf("%w: a message of %d bytes is too short", ErrProtocol, len(b))
	}
	m := Message{
		Kind:    Kind(le.Uint32(b)),
		Status:  driver.Status(le.Uint32(b[4:])),
		Serial:  le.Uint64(b[8:]),
		Count:   le.Uint64(b[16:]),
		Process: ProcessID(le.Uint64(b[24:])),
		Link:    LinkID(le.Uint64(b[32:])),
		Ticket:  Ticket(le.Uint64(b[40:])),
		Caller:  peer.Cred{PID: int(le.Uint32(b[48:])), UID: le.Uint32(b[52:]), GID: le.Uint32(b[56:])},
	}
	objects, pids := int(le.Uint16(b[60:])), int(le.Uint16(b[62:]))
	if b = b[headerSize:]; len(b) < addressSize*objects+4*pids {
		return Message{}, fmt.Errorf("%w: a message lacks some of its %d objects and %d pids", ErrProtocol, objects, pids)
	}
	for range objects {
		m.Objects = append(m.Objects, Address{ProcessID(le.Uint64(b)), Key(b[8:])})
		b = b[addressSize:]
	}
	for range pids {
		m.PIDs = append(m.PIDs, int(le.Uint32(b)))
		b = b[4:]
	}
	m.Text = string(b)
	return m, nil
}

// packets spares each idle connection a buffer of its own.
var packets = sync.Pool{New: func() any { return new([maxSize]byte) }}

// ReadMessage waits for a message with up to maxFDs descriptors. If they did not
// all arrive, it has none.
func (s *Socket) ReadMessage(maxFDs int) (m Message, err error) {
	try := func(uintptr) bool {
		m, err = s.tryReadMessage(maxFDs)
		return !errors.Is(err, ErrWouldBlock)
	}
	for err = ErrWouldBlock; errors.Is(err, ErrWouldBlock); {
		if closed := s.Await(try); closed != nil {
			return Message{}, closed
		}
	}
	return m, err
}

func (s *Socket) tryReadMessage(maxFDs int) (m Message, err error) {
	packet := packets.Get().(*[maxSize]byte) //nolint:forcetypeassert // The pool holds nothing else.
	defer packets.Put(packet)
	n, fds, err := s.TryReceive(packet[:], maxFDs)
	if errors.Is(err, ErrFDsLost) {
		CloseFDs(fds...)
		fds, err = nil, nil
	}
	if err == nil {
		m, err = Decode(packet[:n])
	}
	if err != nil {
		CloseFDs(fds...)
		return Message{}, err
	}
	m.FDs = fds
	return m, nil
}
