// Package launcher is the code that runs between fork and exec.
//
// Go offers no hook there. So a service that needs more than [syscall.SysProcAttr]
// can do starts as a second run of halinit, which takes a [Plan] from a socket,
// applies it to itself and then becomes the service.
package launcher

import (
	"encoding/json"
	"errors"
	"strconv"
	"syscall"
)

// The values of argv[0] that make halinit a launcher.
const (
	launcherName = "halinit: launcher"
	keeperName   = "halinit: keeper"
)

// Plan is what a launcher does to itself, and the program that it then runs.
type Plan struct {
	Path, Dir []byte
	Args, Env Strings
	// Files is how many descriptors the program keeps, from 0 up.
	Files int
	// ListenPID adds LISTEN_PID to the environment.
	ListenPID bool

	// OwnMounts and OwnPIDs say which namespaces the launcher was started in.
	OwnMounts, OwnPIDs bool
	// NetNamespace, unless 0, is the descriptor of a network namespace to enter.
	NetNamespace int
	// Cgroups are descriptors of files that move whoever writes 0 to them.
	Cgroups []int

	Credential     *syscall.Credential
	Capabilities   *uint64 // one bit each; nil leaves them to the kernel's rules
	Rlimits        []Rlimit
	Priority       *int
	IOPriority     *int // class and level, as ioprio_set takes them
	OOMScoreAdjust *int
	Umask          *uint32

	// TrapBinder makes its binder calls go to the parent.
	TrapBinder bool
	// Terminal makes stdin the controlling terminal, if it is one and free.
	Terminal bool
	// Stop makes it stop itself just before the exec.
	Stop bool
}

// Adjusts reports whether the plan holds more than a plain fork and exec can do.
func (p *Plan) Adjusts() bool {
	return p.ListenPID || p.OwnMounts || p.OwnPIDs || p.NetNamespace != 0 || len(p.Cgroups) > 0 ||
		p.Capabilities != nil || len(p.Rlimits) > 0 || p.Priority != nil || p.IOPriority != nil ||
		p.OOMScoreAdjust != nil || p.Umask != nil || p.TrapBinder || p.Terminal || p.Stop
}

// ErrExec matches the failure of the exec itself, and not of a step before it.
var ErrExec = errors.New("cannot run")

// Rlimit is one resource limit.
type Rlimit struct {
	Resource   int
	Soft, Hard uint64
}

// Strings survive JSON even where they are not UTF-8.
type Strings []string

// MarshalJSON implements [json.Marshaler].
func (s Strings) MarshalJSON() ([]byte, error) {
	raw := make([][]byte, len(s))
	for i := range s {
		raw[i] = []byte(s[i])
	}
	return json.Marshal(raw)
}

// UnmarshalJSON implements [json.Unmarshaler].
func (s *Strings) UnmarshalJSON(data []byte) error {
	var raw [][]byte
	err := json.Unmarshal(data, &raw)
	for _, text := range raw {
		*s = append(*s, string(text))
	}
	return err
}

// report is a message from a launcher to its parent.
type report struct {
	Text  string
	Errno syscall.Errno
	Fatal bool
	Exec  bool
	// Binder comes with the seccomp listener, unless Text says why there is none.
	Binder bool
}

func (r *report) Error() string { return r.Text }

func (r *report) Unwrap() []error {
	if r.Exec {
		return []error{r.Errno, ErrExec}
	}
	return []error{r.Errno}
}

// Command returns the arguments and environment with which to start halinit, at
// executable, as a launcher or a keeper whose socket is its last descriptor.
//
// The service's own environment is kept from it: GODEBUG and the like are not
// meant for the launcher, which still has halinit's privileges.
func Command(executable string, socket int, asKeeper bool) (args, env []string) {
	if asKeeper {
		return []string{keeperName, strconv.Itoa(socket), executable}, []string{"GOMAXPROCS=1"}
	}
	// A runtime with no background work needs no new thread once limits apply.
	return []string{launcherName, strconv.Itoa(socket), executable}, []string{"GOMAXPROCS=1", "GOGC=off"}
}
