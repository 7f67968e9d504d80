package launcher

import (
	"encoding/json"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Charge is what a keeper is to look after.
type Charge struct {
	// PIDFile, unless empty, lies below the folder Root.
	PIDFile, Root []byte
}

// Ending is how the main process of a keeper ended.
type Ending struct {
	Code   int
	Signal syscall.Signal
	// Cause is set if the keeper has given up on finding it.
	Cause string
}

func (e Ending) status() int {
	if e.Signal != 0 {
		return 128 + int(e.Signal)
	}
	return e.Code
}

// order goes to a keeper, and news comes from it.
type (
	order struct {
		Signal syscall.Signal
		Group  bool
	}
	news struct {
		Main   int
		Ending *Ending
	}
)

// Tie is one end of the socket between halinit and a keeper.
type Tie struct {
	socket *os.File
	to     *json.Encoder
	from   *json.Decoder
}

func newTie(fd int) *Tie {
	_ = unix.SetNonblock(fd, true) // It cannot fail on a socket.
	socket := os.NewFile(uintptr(fd), "keeper socket")
	return &Tie{socket, json.NewEncoder(socket), json.NewDecoder(socket)}
}

// NewTie returns halinit's end and the keeper's, on which the charge is waiting.
func NewTie(charge Charge) (ours *Tie, theirs int, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, -1, fmt.Errorf("cannot make a socket for its keeper: %w", err)
	}
	ours = newTie(pair[0])
	if err := ours.to.Encode(charge); err != nil {
		ours.Close()
		unix.Close(pair[1])
		return nil, -1, fmt.Errorf("cannot instruct its keeper: %w", err)
	}
	return ours, pair[1], nil
}

// Signal has the keeper signal the main process, or its group. SIGKILL takes all.
// It fails, and does not wait, if the keeper has long stopped reading.
func (t *Tie) Signal(sig syscall.Signal, group bool) error {
	message, err := json.Marshal(order{sig, group})
	if err != nil {
		return err
	}
	conn, err := t.socket.SyscallConn()
	if err != nil {
		return err
	}
	if closed := conn.Control(func(fd uintptr) { err = unix.Send(int(fd), message, unix.MSG_NOSIGNAL) }); closed != nil {
		return closed
	}
	return err
}

// Listen passes on each process that becomes the main one, and returns when the
// keeper has ended: with nil if it did not say how.
func (t *Tie) Listen(adopted func(pid int)) *Ending {
	for {
		var n news
		if t.from.Decode(&n) != nil || n.Ending != nil {
			return n.Ending
		}
		adopted(n.Main)
	}
}

// Close makes a keeper that still lives end its service.
func (t *Tie) Close() { t.socket.Close() }

func (t *Tie) orders() <-chan order {
	orders := make(chan order)
	go func() {
		defer close(orders)
		for o := (order{}); t.from.Decode(&o) == nil; {
			orders <- o
		}
	}()
	return orders
}
