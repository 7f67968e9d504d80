package tap

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/shm"
)

// maxRunning bounds the calls of one process that are kept until they end.
const maxRunning = 4096

// source is one process, as a tracer sees it.
type source struct {
	socket int
	pid    int
	// trusted lets it name another process as the server, as halinit does for those
	// whose binder it emulates.
	trusted      bool
	journal      *shm.Journal        // nil until it has come
	declarations map[string][]string // by interface; a process sends each once
	running      map[int64]Record    // by serial
}

func newSource(socket int, owner uint32) *source {
	s := &source{socket: socket, declarations: map[string][]string{}, running: map[int64]Record{}}
	if peer, err := unix.GetsockoptUcred(socket, unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
		s.pid, s.trusted = innermostPID(int(peer.Pid)), peer.Uid == 0 || peer.Uid == owner
	}
	return s
}

// innermostPID returns the number that a process has for itself. That is the one that
// halinit knows it by, even if the tracer is outside halinit's PID namespace.
func innermostPID(pid int) int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // It may have exited.
	for line := range strings.Lines(string(status)) {
		if words := strings.Fields(line); len(words) > 2 && words[0] == "NSpid:" {
			pid, _ = strconv.Atoi(words[len(words)-1])
		}
	}
	return pid
}

func (s *source) close() {
	brokerproto.CloseFDs(s.socket)
	if s.journal != nil {
		s.journal.Close()
	}
}

// collect adds to the batch. It returns io.EOF after a process's last records.
func (s *source) collect(batch *Batch) error {
	ended := s.readSocket()
	if s.journal == nil {
		return ended
	}
	records, missed, err := s.journal.Drain()
	if err != nil {
		return err
	}
	batch.Missed += missed
	for _, data := range records {
		r, err := parseRecord(data)
		if err != nil {
			return err
		}
		s.add(batch, r)
	}
	if missed > 0 || len(s.running) > maxRunning {
		clear(s.running) // Any of them may have ended.
	}
	return ended
}

func (s *source) add(batch *Batch, r Record) {
	if !s.trusted {
		r.Server = s.pid
	}
	if len(r.Chain) > 0 {
		if r.Declarations != nil {
			s.declarations[r.Chain[0]] = r.Declarations
		}
		r.Declarations = s.declarations[r.Chain[0]]
	}
	if r.Unfinished {
		s.running[r.serial] = r
		r.Running = len(r.Request.Objects) > 0
	} else {
		delete(s.running, r.serial)
	}
	if r.Running || !r.Unfinished {
		batch.Records = append(batch.Records, r)
	}
}

// giveUp adds the calls whose ends will not be heard of.
func (s *source) giveUp(batch *Batch) {
	for _, r := range s.running {
		r.Duration = time.Since(r.Start)
		batch.Records = append(batch.Records, r)
	}
	clear(s.running)
}

// readSocket takes the journal, which comes first, and then a bell and the end, if they are there.
func (s *source) readSocket() error {
	for range 3 {
		var message [1]byte
		control := make([]byte, unix.CmsgSpace(4))
		n, controlSize, _, _, err := unix.Recvmsg(s.socket, message[:], control, unix.MSG_CMSG_CLOEXEC)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return nil
		case err != nil || n == 0:
			return io.EOF
		}
		var fds []int
		if messages, _ := unix.ParseSocketControlMessage(control[:controlSize]); len(messages) > 0 { // The kernel wrote them.
			fds, _ = unix.ParseUnixRights(&messages[0])
		}
		if s.journal == nil {
			err = s.open(message[0], fds)
		}
		if brokerproto.CloseFDs(fds...); err != nil {
			return err
		}
	}
	return nil
}

func (s *source) open(itsVersion byte, fds []int) (err error) {
	switch {
	case itsVersion != version:
		return fmt.Errorf("it reports in version %d, and this tracer reads version %d", itsVersion, version)
	case len(fds) != 1:
		return brokerproto.ErrFDsLost
	}
	s.journal, err = shm.OpenJournal(fds[0])
	return err
}
