package launcher

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rootfs"
)

const (
	// filePatience is how long a daemon has to write its file, once the program has exited.
	filePatience = 10 * time.Second
	// The pauses between looks at what the kernel does not announce: while a start
	// waits for it, and while it is only a possibility.
	lookOften, lookSeldom = 10 * time.Millisecond, 500 * time.Millisecond
)

// pidFile is the file in which a daemon names its main process.
type pidFile struct {
	root, path string
	// stale is the file as an earlier run left it. Its number may since have been given
	// to one of this run's processes, as is likely in a container.
	stale    fileVersion
	deadline time.Time
}

type fileVersion struct {
	inode   uint64
	changed unix.Timespec
	text    string
}

func watchPIDFile(charge Charge) *pidFile {
	f := &pidFile{root: string(charge.Root), path: string(charge.PIDFile)}
	f.stale, _ = f.version() // Most often there is none.
	return f
}

func (f *pidFile) expect() { f.deadline = time.Now().Add(filePatience) }

func (f *pidFile) version() (fileVersion, error) {
	root, err := rootfs.New(f.root)
	if err != nil {
		return fileVersion{}, err
	}
	file, err := root.Guarded().OpenFile(f.path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return fileVersion{}, err
	}
	defer file.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil || stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return fileVersion{}, errors.New("it is not a regular file")
	}
	head := make([]byte, 64)
	n, _ := file.Read(head) // What cannot be read holds no number.
	return fileVersion{stat.Ino, stat.Ctim, string(head[:n])}, nil
}

// read returns the number on the first line. Its errors follow the name of the file.
func (f *pidFile) read() (pid int, err error) {
	now, err := f.version()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return 0, errors.New("does not exist")
	case err != nil:
		return 0, fmt.Errorf("cannot be read: %w", err)
	case now == f.stale:
		return 0, errors.New("is left from before this start")
	}
	line, _, _ := strings.Cut(now.text, "\n")
	number, err := strconv.ParseInt(strings.TrimSpace(line), 10, 32)
	if err != nil || number <= 0 {
		return 0, errors.New("holds no process id")
	}
	return int(number), nil
}

// follow looks for the daemon, or after it. It returns how soon to look again, if
// at all, or else how the service has ended.
func (k *keeper) follow() (pause time.Duration, _ *Ending) {
	failure := func(format string, args ...any) *Ending {
		return &Ending{Code: 1, Cause: fmt.Sprintf("pid_file %s ", k.PIDFile) + fmt.Sprintf(format, args...)}
	}
	switch {
	case k.main == 0:
	case hasChild(k.main):
		return 0, nil
	case descends(k.main):
		return lookSeldom, nil
	default:
		return 0, failure("names a process that has ended, and whose parent took its status")
	}

	pid, err := k.file.read()
	switch {
	case k.first != 0 && pid != k.first: // Only its exit says that the daemon is ready.
		return lookSeldom, nil
	case err == nil && descends(pid):
		k.main = pid
		_ = k.tie.to.Encode(news{Main: pid}) // If halinit has gone, so will this process.
		return k.follow()
	case err == nil && !errors.Is(unix.Kill(pid, 0), unix.ESRCH):
		return 0, failure("names process %d, which this service did not start", pid)
	case err == nil:
		err = fmt.Errorf("names process %d, which has ended", pid)
	}
	switch {
	case !hasChild(0):
		return 0, failure("%v, and the program has left no process", err)
	case time.Now().After(k.file.deadline):
		return 0, failure("%v, %v after the program exited", err, filePatience)
	}
	return lookOften, nil
}

// hasSuccessor reports whether a main process that has exited well has handed over
// to another, as nginx does in an upgrade and some daemons do as they fork.
func (k *keeper) hasSuccessor() bool {
	pid, err := k.file.read()
	return err == nil && descends(pid)
}
