package trap

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/peer"
)

// Program is a process that has made a trapped call. It is tied to the memory that
// the process had then: after an exec, or a reuse of the pid, it reaches nothing.
type Program struct {
	// Cred has its effective ids at that time.
	peer.Cred
	// PIDFD becomes readable when it has ended.
	PIDFD  int
	memory int
	// foreign is set if its files in /proc open only to its own user and group.
	foreign bool
}

// CheckProc reports whether callers can be looked up in /proc.
func CheckProc() error {
	if self, _ := os.Readlink("/proc/self"); self != strconv.Itoa(os.Getpid()) {
		return errors.New("/proc is missing, or shows another PID namespace; mount one for halinit's")
	}
	return nil
}

// ThreadName returns the caller's name, which starts out as its program's.
func (c *Call) ThreadName() string {
	name, _ := os.ReadFile(inProc(c.TID, "comm")) // A thread that has gone has none.
	return strings.TrimSpace(string(name))
}

// Open gains access to the caller. Errors name their remedy, and match
// [unix.EINTR] if the call has been cancelled.
func (c *Call) Open() (opened *Program, err error) {
	p := &Program{PIDFD: -1, memory: -1}
	defer func() {
		// If it is still waiting, then all along the id has been its own.
		if !c.Waiting() {
			err = unix.EINTR
		}
		if err != nil {
			p.Close()
			opened = nil
		}
	}()
	if p.Cred, err = CredOf(c.TID); err != nil {
		return nil, fmt.Errorf("cannot tell who it is (%w); mount /proc without hidepid, or add CAP_SYS_PTRACE", err)
	}
	if p.PIDFD, err = unix.PidfdOpen(p.PID, 0); err != nil {
		return nil, fmt.Errorf("cannot watch it (%w); allow pidfd_open(2) in the container's seccomp profile", err)
	}
	open := func() (err error) {
		p.memory, err = unix.Open(inProc(c.TID, "mem"), unix.O_RDWR|unix.O_CLOEXEC, 0)
		return err
	}
	if err = open(); errors.Is(err, os.ErrPermission) {
		p.foreign = true
		err = p.asOwner(open)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot reach its memory (%w): it has changed its ids or is not dumpable, or Yama's "+
			"ptrace_scope is above 1; give halinit CAP_SYS_PTRACE, as by docker run --cap-add SYS_PTRACE", err)
	}
	return p, nil
}

// Close lets go of the program.
func (p *Program) Close() {
	unix.Close(p.memory)
	unix.Close(p.PIDFD)
}

// HasThread reports whether a thread id is, at this moment, one of the program's.
func (p *Program) HasThread(tid int) bool {
	_, _, errno := unix.RawSyscall(unix.SYS_TGKILL, uintptr(p.PID), uintptr(tid), 0)
	return errno != unix.ESRCH
}

// ErrGone reports that the program has ended, or has run another.
var ErrGone = fmt.Errorf("the program has gone: %w", unix.EFAULT)

// Gone reports whether reads fail with [ErrGone].
func (p *Program) Gone() bool { return errors.Is(p.Read(make([]byte, 1), 0), ErrGone) }

// Read fills b from the program's memory. Errors match [unix.EFAULT].
func (p *Program) Read(b []byte, address uint64) error { return p.copy(unix.Pread, b, address) }

// Write puts b into the program's memory. Errors match [unix.EFAULT].
func (p *Program) Write(b []byte, address uint64) error { return p.copy(unix.Pwrite, b, address) }

func (p *Program) copy(transfer func(int, []byte, int64) (int, error), b []byte, address uint64) error {
	if len(b) == 0 {
		return nil
	}
	switch n, _ := transfer(p.memory, b, int64(untagged(address))); n {
	case len(b):
		return nil
	case 0:
		return ErrGone
	}
	return unix.EFAULT
}

// FindMapping returns where the program has mapped the start of a memfd, or a size of 0.
func (p *Program) FindMapping(tid int, file FileID) (address, size uint64, err error) {
	var maps *os.File
	err = p.asOwner(func() (err error) {
		maps, err = os.Open(inProc(tid, "maps"))
		return err
	})
	if err != nil {
		return 0, 0, err
	}
	defer maps.Close()
	// A line is: start-end permissions offset device inode name
	wanted := fmt.Sprintf(" 00000000 %02x:%02x %d ", unix.Major(file.device), unix.Minor(file.device), file.inode)
	lines := bufio.NewScanner(maps)
	for lines.Scan() {
		if line := lines.Text(); strings.Contains(line, wanted) {
			var end uint64
			_, err := fmt.Sscanf(line, "%x-%x", &address, &end)
			return address, end - address, err
		}
	}
	return 0, 0, lines.Err()
}

func inProc(tid int, name string) string { return "/proc/" + strconv.Itoa(tid) + "/" + name }

// fields reads a file of "name: values" lines.
func fields(path string) (map[string][]string, error) {
	text, err := os.ReadFile(path)
	found := map[string][]string{}
	for line := range strings.Lines(string(text)) {
		if name, values, ok := strings.Cut(line, ":"); ok && found[name] == nil {
			found[name] = strings.Fields(values)
		}
	}
	return found, err
}

// number returns one of a field's values, or false.
func number(values []string, index, base int) (uint64, bool) {
	if index >= len(values) {
		return 0, false
	}
	n, err := strconv.ParseUint(values[index], base, 64)
	return n, err == nil
}

// CredOf returns the process and the effective ids of a thread.
func CredOf(tid int) (peer.Cred, error) {
	status, err := fields(inProc(tid, "status"))
	pid, hasPID := number(status["Tgid"], 0, 10)
	uid, hasUID := number(status["Uid"], 1, 10)
	gid, hasGID := number(status["Gid"], 1, 10)
	if err == nil && (!hasPID || !hasUID || !hasGID) {
		err = unix.ESRCH
	}
	return peer.Cred{PID: int(pid), UID: uint32(uid), GID: uint32(gid)}, err
}

// asOwner runs f with the access to the program's files in /proc that its own user
// has. Without CAP_SYS_PTRACE even root has less.
func (p *Program) asOwner(f func() error) error {
	if !p.foreign {
		return f()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var capabilities [2]unix.CapUserData
	if err := unix.Capget(&header, &capabilities[0]); err != nil {
		return err
	}
	// These calls affect one thread, and never fail for ids that it has had. Leaving
	// root's file identity drops capabilities, and the kernel wants no fewer than the program has.
	become := func(uid, gid int) (oldUID, oldGID int) {
		oldGID, _ = unix.SetfsgidRetGid(gid)
		oldUID, _ = unix.SetfsuidRetUid(uid)
		_ = unix.Capset(&header, &capabilities[0])
		return oldUID, oldGID
	}
	defer become(become(int(p.UID), int(p.GID)))
	return f()
}
