package supervisor

import (
	"bytes"
	"errors"
	"sync"
	"syscall"

	"github.com/halinit/halinit/internal/sys/peer"
)

const (
	// stranger is the service under which lines from outside every service are filed.
	stranger = "syslog"
	// maxSignatures bounds the memory of who signs how.
	maxSignatures = 1024
)

// AddOutput adds a message to the output of the service that its sender belongs to.
// While stdout is slow it waits, as a write to the service's own pipe would.
func (s *Supervisor) AddOutput(sender peer.Cred, message []byte) {
	name, found := s.host.spawner.Owner(sender.PID)
	switch sign := signatureOf(sender.UID, message); {
	case found:
		s.signatures.note(sign, name)
	case sender.PID > 0 && errors.Is(syscall.Kill(sender.PID, 0), syscall.ESRCH):
		name = s.signatures.guess(sign)
	default:
		name = stranger
		s.signatures.note(sign, name)
	}
	s.options.Logs.Add(name, message)
}

// signature is a user, and the program that a line begins with: "cron" for "CRON[55]: text".
type signature struct {
	uid     uint32
	program string
}

func signatureOf(uid uint32, line []byte) signature {
	const longest = 32
	line = bytes.ToLower(line[:min(len(line), longest)])
	// One letter is liblog's priority. The helpers of sshd and postfix add to their daemon's name.
	if end := bytes.IndexAny(line, "[:-/"); end > 1 {
		return signature{uid, string(line[:end])}
	}
	return signature{}
}

// signatures tells whose line it is when the sender has gone before anyone could ask,
// as the children of cron and sshd often have: it is the service's that has signed so before.
type signatures struct {
	mu     sync.Mutex
	owners map[signature]string // stranger, if more than one has
}

func (s *signatures) note(sign signature, service string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.owners == nil || len(s.owners) >= maxSignatures {
		s.owners = map[signature]string{}
	}
	if earlier, known := s.owners[sign]; known && earlier != service || sign.program == "" {
		service = stranger
	}
	s.owners[sign] = service
}

func (s *signatures) guess(sign signature) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if service, known := s.owners[sign]; known {
		return service
	}
	return stranger
}
