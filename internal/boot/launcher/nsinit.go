package launcher

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// runNamespaceInit is PID 1 of a service's own PID namespace. The service cannot
// be that itself: it would have orphans to reap, and SIGTERM would not end it.
//
// It starts an ordinary launcher with the same descriptors, and ends as that does.
// Its pid is the only one that halinit and its users know, so it passes signals on.
// It returns only if it fails.
func (l *launcher) runNamespaceInit(socket int, executable string) error {
	const everySignal = 64
	signals := make(chan os.Signal, everySignal)
	signal.Notify(signals)

	// The parent writes the plan once it has carried out writepid, which the service should inherit.
	if _, _, err := unix.Recvfrom(socket, make([]byte, 1), unix.MSG_PEEK); err != nil {
		return fmt.Errorf("the launcher got no plan: %w", err)
	}
	files := make([]uintptr, socket+1)
	for fd := range files {
		files[fd] = uintptr(fd)
	}
	args, env := Command(executable, socket, false)
	// In a group of its own the service gets each signal once, and has no other group to move to.
	attr := &syscall.ProcAttr{Env: env, Files: files, Sys: &syscall.SysProcAttr{Setpgid: true}}
	service, err := syscall.ForkExec(executable, args, attr)
	if err != nil {
		return fmt.Errorf("cannot fork in its PID namespace: %w", err)
	}
	go forward(signals, service)
	l.socket.Close()
	for fd := 3; fd < socket; fd++ {
		unix.Close(fd)
	}

	for {
		var status unix.WaitStatus
		switch pid, err := unix.Wait4(-1, &status, 0, nil); {
		case err != nil && !errors.Is(err, unix.EINTR):
			return fmt.Errorf("cannot wait for the service: %w", err)
		case pid == service && status.Signaled():
			os.Exit(128 + int(status.Signal()))
		case pid == service:
			os.Exit(status.ExitStatus())
		}
	}
}

func forward(signals <-chan os.Signal, group int) {
	for received := range signals {
		// The Go runtime sends itself SIGURG.
		if sig, ok := received.(syscall.Signal); ok && sig != unix.SIGCHLD && sig != unix.SIGURG {
			_ = unix.Kill(-group, sig) // It may have ended.
		}
	}
}
