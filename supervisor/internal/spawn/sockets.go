package spawn

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/supervisor/internal/inode"
)

const (
	socketDir = "/dev/socket"
	// spareSocketDir, in the runtime folder, is for a container whose /dev is not halinit's to write.
	spareSocketDir = "socket"

	maxSocketPath = len(unix.RawSockaddrUnix{}.Path) - 1
)

// openSockets binds the service's sockets. Those that listen come first, because
// LISTEN_FDS counts from descriptor 3.
func (l *launch) openSockets() error {
	var listening []string
	for _, listen := range []bool{true, false} {
		for _, socket := range l.Service.Sockets {
			if socket.Listen != listen {
				continue
			}
			fd, err := l.openSocket(socket)
			if err != nil {
				if err := l.optional("socket "+socket.Name, err); err != nil {
					return err
				}
				continue
			}
			l.env.set(descriptorVariable("ANDROID_SOCKET_", socket.Name), strconv.Itoa(l.pass(fd)))
			if listen {
				listening = append(listening, strings.ReplaceAll(socket.Name, ":", "_"))
			}
		}
	}
	if len(listening) > 0 {
		l.env.set("LISTEN_FDS", strconv.Itoa(len(listening)))
		l.env.set("LISTEN_FDNAMES", strings.Join(listening, ":"))
		l.env = slices.DeleteFunc(l.env, func(entry string) bool { return strings.HasPrefix(entry, "LISTEN_PID=") })
		l.plan.ListenPID = true
	}
	return nil
}

func (l *launch) openSocket(socket rcload.Socket) (int, error) {
	if err := l.mayBlock("the socket " + socket.Name); err != nil {
		return 0, err
	}
	fd, err := l.bindSocket(socket, l.spawner.Root.Guarded(), filepath.Join(socketDir, socket.Name))
	if err == nil || Transient(err) {
		return fd, err
	}
	spare := filepath.Join(l.spawner.RuntimeDir, spareSocketDir, socket.Name)
	fd, spareErr := l.bindSocket(socket, rootfs.Root{}, spare)
	if spareErr != nil {
		return 0, err
	}
	l.spawner.warnOnce(spare, "a socket is in the runtime folder instead of "+socketDir,
		"service", l.Service.Name, "path", spare, "cause", err)
	return fd, nil
}

func (l *launch) bindSocket(socket rcload.Socket, root rootfs.Root, path string) (int, error) {
	if err := inode.MkdirAll(root, filepath.Dir(path)); err != nil {
		return 0, err
	}
	dir, base, err := root.Parent(path)
	if err != nil {
		return 0, err
	}
	defer dir.Close()
	fd, err := unix.Socket(unix.AF_UNIX, socket.Type|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	l.opened = append(l.opened, fd)

	// The file takes this mode, so nobody connects before it has the right one.
	if err := unix.Fchmod(fd, 0o600); err != nil {
		return 0, err
	}
	if err := bindFresh(fd, dir, base); err != nil {
		return 0, &fs.PathError{Op: "bind", Path: root.Path(path), Err: err}
	}
	file, err := inode.Open(dir, base)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	bound := file.Info
	if bound.Mode().Type() != fs.ModeSocket {
		return 0, fmt.Errorf("%s was replaced as soon as it was bound", root.Path(path))
	}
	l.process.cleanUps = append(l.process.cleanUps, func() { unlinkIfSame(root, path, bound) })

	if !l.spawner.Root.OneUser() {
		if err := file.Chown(int(socket.UID), int(socket.GID)); err != nil {
			l.warn(fmt.Sprintf("the owner of socket %s: %v", socket.Name, err))
		}
	}
	err = file.Chmod(socket.Mode)
	if err == nil && socket.PassCred {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)
	}
	if err == nil && socket.Listen && socket.Type != unix.SOCK_DGRAM {
		err = unix.Listen(fd, unix.SOMAXCONN)
	}
	return fd, err
}

// bindFresh binds fd to a name in dir, in place of a dead socket but of nothing else.
func bindFresh(fd int, dir *os.File, base string) error {
	address := &unix.SockaddrUnix{Name: filepath.Join(dir.Name(), base)}
	if len(address.Name) > maxSocketPath {
		address.Name = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), base)
	}
	err := unix.Bind(fd, address)
	if !errors.Is(err, unix.EADDRINUSE) {
		return err
	}
	var existing unix.Stat_t
	if err := unix.Fstatat(int(dir.Fd()), base, &existing, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return err
	}
	if existing.Mode&unix.S_IFMT != unix.S_IFSOCK || !dead(address) {
		return errors.New("another program has put something there")
	}
	if err := unix.Unlinkat(int(dir.Fd()), base, 0); err != nil {
		return err
	}
	return unix.Bind(fd, address)
}

// dead reports whether no socket is bound to a file any more. A datagram probe
// finds even a stream socket that does not listen yet, and its owner sees nothing.
func dead(address *unix.SockaddrUnix) bool {
	probe, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(probe)
	return errors.Is(unix.Connect(probe, address), unix.ECONNREFUSED)
}

// unlinkIfSame leaves alone what has taken the place of a socket.
func unlinkIfSame(root rootfs.Root, path string, bound fs.FileInfo) {
	dir, base, err := root.Parent(path)
	if err != nil {
		return
	}
	defer dir.Close()
	if file, err := inode.Open(dir, base); err == nil {
		defer file.Close()
		if file.Info.Mode().Type() == fs.ModeSocket && os.SameFile(file.Info, bound) {
			_ = unix.Unlinkat(int(dir.Fd()), base, 0) // If it stays, the next start replaces it.
		}
	}
}
