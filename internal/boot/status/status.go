// Package status describes a running instance: its services, what holds up its
// action queue, and what a reload did. The JSON names are those that
// "halinit status --json" prints.
package status

import (
	"fmt"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Report is the state of an instance at one moment.
type Report struct {
	Stage    Stage     `json:"stage"`
	Hold     *Hold     `json:"hold,omitempty"`
	Services []Service `json:"services"` // in the order of their definitions
	// Failures are the commands of the boot that failed, each line once.
	Failures []Failure `json:"failures,omitempty"`
}

// Stage is how far an instance has come.
type Stage string

// The stages, in order.
const (
	Booting      Stage = "booting"
	Booted       Stage = "booted"
	ShuttingDown Stage = "shutting down"
)

// Hold is a command that the action queue is waiting for.
type Hold struct {
	Command string    `json:"command"`
	File    string    `json:"file"`
	Line    int       `json:"line"`
	Since   time.Time `json:"since"`
}

// Failure is a command that failed.
type Failure struct {
	Command string    `json:"command"`
	File    string    `json:"file"`
	Line    int       `json:"line"`
	Began   time.Time `json:"began"`
	At      time.Time `json:"at"`
	Error   string    `json:"error"`
	// Start is set if it was to start something, as exec is.
	Start bool `json:"start,omitempty"`
	// Service names the log that may tell more, such as "exec:migrate".
	Service string `json:"service,omitempty"`
	// LastLines is the end of that log, for a caller who may read it.
	LastLines []string `json:"last_lines,omitempty"`
}

// State is what a service is doing. All but Waiting and Starting are also the
// values of its init.svc property.
type State string

// The states of a service.
const (
	Stopped    State = "stopped"
	Waiting    State = "waiting"  // for a service that it comes after
	Starting   State = "starting" // its process is being made
	Running    State = "running"
	Stopping   State = "stopping"
	Restarting State = "restarting"
)

// Service is the state of one service.
type Service struct {
	Name  string `json:"name"`
	State State  `json:"state"`
	PID   int    `json:"pid"` // 0 without a process
	// Restarts counts the times that it came back after a crash, a failed
	// health check or a request to restart.
	Restarts int  `json:"restarts"`
	Ready    bool `json:"ready"`
	// Problem says why the service makes the instance unhealthy. It is empty for
	// one that is ready, and for one that is down on purpose.
	Problem string `json:"problem,omitempty"`
	// CrashLoop is set from its third failure in a row until it has stayed up.
	CrashLoop bool `json:"crash_loop,omitempty"`
	// StartLoop is set while a start of it is held back, since actions ask for one over and over.
	StartLoop bool `json:"start_loop,omitempty"`
	// LastLines is the end of its output in a crash loop, for a caller who may read that.
	LastLines []string `json:"last_lines,omitempty"`
	// BlockedOn is what a start that is taking long waits for, such as "execve of /mnt/x".
	BlockedOn string `json:"blocked_on,omitempty"`
	// Reason is what last asked for it, such as "class_start hal at init.rc:9".
	Reason string `json:"reason,omitempty"`

	StartedAt time.Time `json:"started_at,omitzero"` // of the present process
	RestartAt time.Time `json:"restart_at,omitzero"`
	NextRun   time.Time `json:"next_run,omitzero"` // while its schedule is in force
	LastExit  *Exit     `json:"last_exit,omitempty"`
	Usage     *Usage    `json:"usage,omitempty"` // nil without a cgroup

	Disabled   bool     `json:"disabled"`
	Oneshot    bool     `json:"oneshot"`
	Schedule   string   `json:"schedule,omitempty"`
	UID        uint32   `json:"uid"`
	Interfaces []string `json:"interfaces,omitempty"` // each FQNAME/INSTANCE
	File       string   `json:"file"`
	Line       int      `json:"line"`
}

// Usage is what a service's processes consume together.
type Usage struct {
	MemoryBytes uint64  `json:"memory_bytes"`
	CPUSeconds  float64 `json:"cpu_seconds"`
	Tasks       uint64  `json:"tasks"`
}

// Exit is how a run ended.
type Exit struct {
	At     time.Time      `json:"at"`
	Code   int            `json:"code"`
	Signal syscall.Signal `json:"signal,omitempty"`
	// Error is why no process could be made.
	Error string `json:"error,omitempty"`
	// Cause is what brought the end about, if known, such as "out of memory".
	Cause string `json:"cause,omitempty"`
	// Requested is set if a stop, a restart, a reload or the shutdown ended it.
	Requested bool `json:"requested,omitempty"`
	// LeftBehind is set if it ended by itself while others of its processes, which
	// were then killed, still ran.
	LeftBehind bool `json:"left_behind,omitempty"`
}

// Clean reports whether a process ran and exited with status 0.
func (e Exit) Clean() bool { return e.Code == 0 && e.Signal == 0 && e.Error == "" }

// Status returns the exit status as a shell gives it.
func (e Exit) Status() int {
	if e.Signal != 0 {
		return 128 + int(e.Signal)
	}
	return e.Code
}

// String completes a sentence that begins with the service's name.
func (e Exit) String() string {
	text := "exited with status " + strconv.Itoa(e.Code)
	switch {
	case e.Error != "":
		text = "could not start: " + e.Error
	case e.Signal != 0:
		text = "was killed by " + signalName(e.Signal)
	}
	if e.Cause != "" {
		text += " (" + e.Cause + ")"
	}
	return text
}

func signalName(signal syscall.Signal) string {
	if name := unix.SignalName(signal); name != "" {
		return name
	}
	return fmt.Sprintf("signal %d", signal)
}

// Changes names the services that a reload touched.
type Changes struct {
	Added   []string `json:"added,omitempty"`
	Changed []string `json:"changed,omitempty"`
	Removed []string `json:"removed,omitempty"`
	// Kept names the files, such as pipes, that could not be read again.
	Kept []string `json:"kept,omitempty"`
}

// AwaitsTurn is what a start is blocked on while it is queued behind others.
const AwaitsTurn = "its turn"
