// Command gotini is the least that an init can be in Go: it runs a program, passes
// signals on to it, and exits with its status.
package main

import (
	"os"
	"os/signal"
	"syscall"
)

func main() {
	signals := make(chan os.Signal, 64)
	signal.Notify(signals)
	pid, err := syscall.ForkExec(os.Args[1], os.Args[1:], &syscall.ProcAttr{Env: os.Environ(), Files: []uintptr{0, 1, 2}})
	if err != nil {
		os.Exit(126)
	}
	for caught := range signals {
		var status syscall.WaitStatus
		if number, _ := caught.(syscall.Signal); number != syscall.SIGCHLD && number != syscall.SIGURG {
			_ = syscall.Kill(pid, number) // It may have just ended.
		} else if ended, _ := syscall.Wait4(pid, &status, syscall.WNOHANG, nil); ended == pid {
			os.Exit(status.ExitStatus())
		}
	}
}
