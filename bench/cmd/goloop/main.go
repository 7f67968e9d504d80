// Command goloop COUNT PROGRAM CGROUP is the least that a supervisor in Go can do and
// give a service what halinit does: for each run a session, a pipe for its output, and
// a new cgroup below CGROUP, whose removal shows that nothing is left of the run.
// It decides nothing, logs nothing and publishes nothing. SIGTERM ends all.
package main

import (
	"log"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

type run struct {
	cgroup string
	output int
}

func main() {
	count, err := strconv.Atoi(os.Args[1])
	must(err)
	program, top := os.Args[2], os.Args[3]
	must(os.Mkdir(top, 0o755))
	must(os.Chdir(top))
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, unix.SIGCHLD, unix.SIGTERM)

	runs, started := map[int]run{}, 0
	for {
		for ; len(runs) < count; started++ {
			start(runs, program, strconv.Itoa(started))
		}
		if <-signals == unix.SIGTERM {
			break
		}
		reap(runs, -1, unix.WNOHANG) // The benchmark kills one at a time.
	}
	for pid := range runs {
		must(unix.Kill(pid, unix.SIGTERM))
		reap(runs, pid, 0)
	}
	must(unix.Rmdir(top))
}

func start(runs map[int]run, program, name string) {
	var output [2]int
	must(unix.Pipe2(output[:], unix.O_CLOEXEC))
	defer unix.Close(output[1])
	must(unix.Mkdir(name, 0o755))
	cgroup, err := unix.Open(name, unix.O_PATH|unix.O_CLOEXEC, 0)
	must(err)
	defer unix.Close(cgroup)
	pid, err := syscall.ForkExec(program, []string{program}, &syscall.ProcAttr{
		Env:   os.Environ(),
		Files: []uintptr{0, uintptr(output[1]), uintptr(output[1])},
		Sys:   &syscall.SysProcAttr{Setsid: true, UseCgroupFD: true, CgroupFD: cgroup},
	})
	must(err)
	runs[pid] = run{name, output[0]}
}

func reap(runs map[int]run, which, flags int) {
	pid, _ := unix.Wait4(which, nil, flags, nil)
	if ended, ok := runs[pid]; ok {
		delete(runs, pid)
		must(unix.Rmdir(ended.cgroup))
		must(unix.Close(ended.output))
	}
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
