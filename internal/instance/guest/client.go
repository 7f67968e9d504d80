package guest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rundir"
)

// Run has the instance in dir run a command with this process's stdio and signals,
// and returns the status to exit with. It passes halinit's messages to say.
func Run(ctx context.Context, dir rundir.Dir, args []string, say func(string)) (status int, err error) {
	conn, err := dir.Dial(ctx, "unix", socketName)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, errors.New("the running halinit is older than this command, and has no exec")
	} else if err != nil {
		return 0, err
	}
	defer conn.Close()
	signals := catchSignals()
	defer signal.Stop(signals)

	asked := request{Args: args, Env: os.Environ()}
	if cwd, err := os.Getwd(); err == nil {
		asked.Dir = []byte(cwd)
		asked.DirID, _ = identify(".") // With none, the command starts where halinit is.
	}
	stdio := []int{0, 1, 2}
	terminal := borrowTerminal(stdio)
	if asked.Terminal = terminal != nil; asked.Terminal {
		defer terminal.giveBack()
		say = terminal.cooked(say)
	}

	// If these fail the server has hung up, and its reply says why.
	messages := json.NewEncoder(conn)
	_, _, _ = conn.WriteMsgUnix([]byte{0}, unix.UnixRights(stdio...), nil)
	_ = messages.Encode(asked)
	go relay(signals, terminal, func(sig syscall.Signal) { _ = messages.Encode(sig) })

	for replies := json.NewDecoder(conn); ; {
		var r reply
		if err := replies.Decode(&r); err != nil {
			return 0, fmt.Errorf("halinit ended before the command did: %w", err)
		}
		if r.Message != "" {
			say(r.Message)
		}
		if r.Status != nil {
			return *r.Status, nil
		}
	}
}

// catchSignals leaves out those that concern this process alone, and those that it
// was started to ignore, as by nohup.
func catchSignals() chan os.Signal {
	const lastSignal = 64
	signals := make(chan os.Signal, lastSignal)
	for sig := syscall.Signal(1); sig <= lastSignal; sig++ {
		switch sig {
		case unix.SIGCHLD, unix.SIGURG, unix.SIGPROF, unix.SIGPIPE, unix.SIGTTIN, unix.SIGTTOU:
		default:
			if !signal.Ignored(sig) {
				signal.Notify(signals, sig)
			}
		}
	}
	return signals
}

func relay(signals <-chan os.Signal, terminal *terminal, send func(syscall.Signal)) {
	for caught := range signals {
		switch sig, _ := caught.(syscall.Signal); {
		case sig == unix.SIGWINCH && terminal != nil:
			terminal.resize()
		case sig == unix.SIGTSTP:
			// The command has a session to itself, where SIGTSTP does nothing. SIGCONT follows the usual way.
			send(unix.SIGSTOP)
			_ = unix.Kill(os.Getpid(), unix.SIGSTOP) // It cannot fail.
		default:
			send(sig)
		}
	}
}
