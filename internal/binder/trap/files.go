package trap

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

// FileID tells files apart.
type FileID struct{ device, inode uint64 }

// statx asks nothing of a file's server, which may be hung.
func statx(dir int, path string) (stat unix.Statx_t, err error) {
	err = unix.Statx(dir, path, unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE|unix.STATX_INO, &stat)
	return stat, err
}

// IDOf identifies the file at a path from dir, or with no path, dir itself.
func IDOf(dir int, path string) (FileID, error) {
	stat, err := statx(dir, path)
	return FileID{unix.Mkdev(stat.Dev_major, stat.Dev_minor), stat.Ino}, err
}

// OwnPath is where this process can open one of its descriptors anew.
func OwnPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

// Identify says which file one of the program's descriptors is. tid is any of its threads.
func (p *Program) Identify(tid int, number int32) (id FileID, err error) {
	err = p.asOwner(func() (err error) {
		id, err = IDOf(unix.AT_FDCWD, inProc(tid, fmt.Sprint("fd/", number)))
		return err
	})
	return id, err
}

// Flags returns those with which one of the program's descriptors is open, O_CLOEXEC included.
func (p *Program) Flags(tid int, fd int32) (int, error) {
	info, err := p.describe(tid, fd)
	flags, _ := number(info["flags"], 0, 8)
	return int(flags), err
}

func (p *Program) describe(tid int, number int32) (info map[string][]string, err error) {
	err = p.asOwner(func() (err error) {
		info, err = fields(inProc(tid, fmt.Sprint("fdinfo/", number)))
		return err
	})
	return info, err
}

// TakeFD copies one of the program's descriptors. The error is [unix.EBADF] if
// there is no such, and otherwise names its remedy.
func (p *Program) TakeFD(tid int, number int32) (int, error) {
	fd, err := unix.PidfdGetfd(p.PIDFD, int(number), 0)
	if err == nil || errors.Is(err, unix.EBADF) || errors.Is(err, unix.EMFILE) {
		return fd, err
	}
	fd, reopenErr := p.reopen(tid, number)
	switch {
	case reopenErr == nil:
		return fd, nil
	case errors.Is(reopenErr, unix.ENOENT):
		return -1, unix.EBADF
	}
	return -1, fmt.Errorf("pidfd_getfd(2) is refused (%v), and the file cannot be opened anew (%v); "+ // Neither is the program's mistake.
		"give halinit CAP_SYS_PTRACE, as by docker run --cap-add SYS_PTRACE", err, reopenErr)
}

// reopen opens the same file with the same access and offset, which it then no longer shares.
func (p *Program) reopen(tid int, fd int32) (int, error) {
	var pinned int
	err := p.asOwner(func() (err error) {
		pinned, err = unix.Open(inProc(tid, fmt.Sprint("fd/", fd)), unix.O_PATH|unix.O_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return -1, err
	}
	defer unix.Close(pinned)
	if err := checkReopenable(pinned); err != nil {
		return -1, err
	}
	// The program could swap the descriptor, to have one file opened with the access that it has to another.
	theirs, err := p.describe(tid, fd)
	if err != nil {
		return -1, err
	}
	ours, _ := fields(fmt.Sprint("/proc/self/fdinfo/", pinned))
	for _, name := range []string{"mnt_id", "ino"} {
		want, known := number(ours[name], 0, 10)
		if got, _ := number(theirs[name], 0, 10); !known || got != want {
			return -1, errors.New("it cannot be told from another file, which takes Linux 5.14")
		}
	}
	flags, _ := number(theirs["flags"], 0, 8)
	const kept = unix.O_ACCMODE | unix.O_PATH | unix.O_APPEND
	copied, err := unix.Open(OwnPath(pinned), int(flags)&kept|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	// Either may not apply to this kind of file.
	_, _ = unix.FcntlInt(uintptr(copied), unix.F_SETFL, int(flags))
	if offset, _ := number(theirs["pos"], 0, 10); offset > 0 {
		_, _ = unix.Seek(copied, int64(offset), io.SeekStart)
	}
	return copied, nil
}

// checkReopenable refuses what would be something else if it were opened again.
func checkReopenable(fd int) error {
	const memoryDevices, firstPTS, lastPTS = 1, 136, 143
	harmless := []uint32{3, 5, 7, 8, 9} // null, zero, full, random and urandom
	var fs unix.Statfs_t
	stat, err := statx(fd, "")
	switch kind, major := stat.Mode&unix.S_IFMT, stat.Rdev_major; {
	case err != nil, unix.Fstatfs(fd, &fs) != nil:
		return errors.New("it cannot be examined")
	case slices.Contains([]int64{unix.PROC_SUPER_MAGIC, unix.SYSFS_MAGIC, unix.CGROUP_SUPER_MAGIC, unix.CGROUP2_SUPER_MAGIC}, fs.Type):
		return errors.New("what it allows depends on who opened it")
	case kind == unix.S_IFREG, kind == unix.S_IFIFO, kind == unix.S_IFDIR:
	case kind == unix.S_IFCHR && (major == memoryDevices && slices.Contains(harmless, stat.Rdev_minor) || major >= firstPTS && major <= lastPTS):
	default:
		return errors.New("it is a socket, an eventfd or a device")
	}
	return nil
}
