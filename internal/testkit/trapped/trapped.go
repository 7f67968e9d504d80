// Package trapped runs copies of a test binary on an emulated binder device,
// without the rest of halinit.
package trapped

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/emulate"
	"github.com/halinit/halinit/internal/binder/trap"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

const (
	socketVar  = "HALINIT_TEST_TRAP"
	socketName = "listeners"
)

// Host serves the devices in a folder, to the processes that [Under] sends there.
type Host struct {
	server *emulate.Server
	socket *net.UnixConn
	done   chan struct{}
}

// Start serves the devices. With a broker, hwbinder is part of its domain.
func Start(dir rundir.Dir, domain *broker.Broker, log *slog.Logger) (*Host, error) {
	server, err := emulate.Start(emulate.Config{Runtime: dir, Broker: domain, Log: log})
	if err != nil {
		return nil, err
	}
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: dir.Path(socketName)})
	if err != nil {
		return nil, errors.Join(err, server.Close())
	}
	h := &Host{server, socket, make(chan struct{})}
	go h.receive()
	return h, os.Chmod(dir.Path(socketName), 0o666)
}

// Serve is Start for the length of a test, in a new folder and with no broker.
func Serve(tb testing.TB) rundir.Dir {
	tb.Helper()
	dir := rundir.Dir(testkit.TempDir(tb))
	var log testkit.Buffer
	host, err := Start(dir, nil, slog.New(slog.NewTextHandler(&log, nil)))
	testkit.Must(tb, err)
	tb.Cleanup(func() {
		if testkit.Must(tb, host.Close()); log.String() != "" {
			tb.Errorf("the emulation logged:\n%s", &log)
		}
	})
	return dir
}

func (h *Host) receive() {
	defer close(h.done)
	for control := make([]byte, unix.CmsgSpace(4)); ; {
		_, size, _, _, err := h.socket.ReadMsgUnix(make([]byte, 1), control)
		if err != nil {
			return
		}
		messages, _ := unix.ParseSocketControlMessage(control[:size])
		for _, message := range messages {
			fds, _ := unix.ParseUnixRights(&message)
			h.server.Serve(fds[0], "test")
		}
	}
}

// Close removes the devices.
func (h *Host) Close() error {
	err := errors.Join(h.socket.Close(), os.Remove(h.socket.LocalAddr().String()))
	<-h.done
	return errors.Join(err, h.server.Close())
}

// Device returns the path of one of a host's devices.
func Device(dir rundir.Dir, name string) string { return dir.Path(emulate.Folder + "/" + name) }

// Under has a command that runs this binary use the host in dir. Its TestMain must call [Enter].
func Under(dir rundir.Dir, cmd *exec.Cmd) *exec.Cmd {
	cmd.Env = append(cmd.Environ(), socketVar+"="+dir.Path(socketName))
	return cmd
}

// Enter starts the process again with its ioctls trapped, if [Under] has asked for that.
func Enter() {
	path := os.Getenv(socketVar)
	if path == "" {
		return
	}
	runtime.LockOSThread()
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	listener, trapErr := trap.Install()
	if err = errors.Join(err, trapErr, os.Unsetenv(socketVar)); err == nil {
		err = unix.Sendmsg(socket, []byte{0}, unix.UnixRights(listener), &unix.SockaddrUnix{Name: path}, 0)
	}
	if err == nil {
		// The host may be no ancestor. Without Yama this fails, and is not needed.
		_ = unix.Prctl(unix.PR_SET_PTRACER, unix.PR_SET_PTRACER_ANY, 0, 0, 0)
		err = unix.Exec("/proc/self/exe", os.Args, os.Environ())
	}
	fmt.Fprintln(os.Stderr, "cannot trap the binder ioctls:", err)
	os.Exit(1)
}
