package rcload

import (
	"io/fs"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

// What a service gets when its file does not say.
const (
	DefaultClass          = "default"
	DefaultRestartPeriod  = 5 * time.Second
	DefaultStopTimeout    = 5 * time.Second
	DefaultCriticalWindow = 4 * time.Minute
)

// Config is everything that boots, from all files. Nothing changes it once it
// is loaded.
type Config struct {
	Services []*Service // in start order, with unique names
	Actions  []*Action  // in parse order; none is empty
	Policy   []Rule
	Files    []*File // in parse order
	// PassedOver lists the files in script folders whose names are not *.rc or *.hcl.
	PassedOver []string
	// IDs resolved the users and groups of services and rules.
	IDs *ids.Table
	// DeviceBoot is set if an init.rc of the root's own takes the embedded script's place.
	DeviceBoot bool
	// Kept holds what was read from those Paths that can be read only once, such as pipes.
	Kept map[string][]byte

	byName    map[string]*Service
	elsewhere bool // see Options
	getenv    func(name string) string
}

// Service returns the service of that name, or nil.
func (c *Config) Service(name string) *Service { return c.byName[name] }

// File is one script that was read.
type File struct {
	// Name is the File of its positions: a path on the host, or EmbeddedName.
	Name string
	// Path is where it lies below the root, if it was found or imported there.
	Path     string
	Encoding textfile.Encoding
	BareCR   bool
	Symlink  bool
	Parsed   *rcparse.File
	Text     string // decoded; empty without Options.KeepText
	// MayHaveLostDeny is set if the file has both errors and a deny block.
	MayHaveLostDeny bool
}

// OnVendorSide reports whether the file lies in a partition that the device's
// maker owns, rather than Android's.
func (f *File) OnVendorSide() bool {
	return strings.HasPrefix(f.Path, "/vendor/") || strings.HasPrefix(f.Path, "/odm/")
}

// Action is a list of commands and what sets it off.
type Action struct {
	Pos        diag.Position
	Trigger    string            // as written: "boot && property:a=1"
	Event      string            // empty if only properties set it off
	Conditions []rcparse.Trigger // on distinct properties, in the order written
	// Commands are known and have the right number of arguments. Values that
	// need no expansion are valid too, but users and groups are not looked up.
	Commands []rcparse.Line
}

// Rule is an allow or deny block with its users and groups resolved. A rule is
// about everyone only if it names neither Users nor Groups.
type Rule struct {
	rcparse.Rule
	UIDs, GIDs []uint32
}

// Service is a service with its options decoded, checked and defaulted.
type Service struct {
	Pos  diag.Position
	Name string
	// Args is the program and its arguments. All but the program are expanded at each start.
	Args []string
	// Source is the section as written.
	Source *rcparse.Service
	File   *File
	// Unfit fails each start, if the environment lacks a good value for an option.
	Unfit error

	Classes    []string // never empty
	Disabled   bool
	Oneshot    bool // also set by "ready exit" and by a schedule
	Override   bool
	Interfaces []Interface // each belongs to this service alone, unless Override is set
	After      []string    // services that exist, with no cycle among them
	Ready      Ready
	Health     *Healthcheck
	Schedule   *Schedule

	OnSuccess, OnFailure Sequel
	OnRestart            []rcparse.Line // commands, as in an Action
	RestartPeriod        time.Duration
	Backoff              *Backoff
	Timeout              time.Duration // timeout_period; zero for none
	Critical             *Critical
	RebootOnFailure      string // a value for sys.powerctl
	ShutdownCritical     bool
	StopSignal           syscall.Signal
	StopTimeout          time.Duration
	StopMainOnly         bool // stop_mode main

	Process
	Limits Limits
}

// SameAs reports whether a reload can leave a running service alone: its
// section means the same, wherever it now stands.
func (s *Service) SameAs(other *Service) bool {
	return reflect.DeepEqual(s.meaning(), other.meaning())
}

// meaning returns a copy without positions.
func (s *Service) meaning() Service {
	m := *s
	m.Pos, m.Source, m.File = diag.Position{}, nil, nil
	m.Interfaces, m.OnRestart = slices.Clone(s.Interfaces), slices.Clone(s.OnRestart)
	for i := range m.Interfaces {
		m.Interfaces[i].Pos = diag.Position{}
	}
	for i, command := range m.OnRestart {
		m.OnRestart[i] = rcparse.Line{Keyword: command.Keyword, Args: command.Args}
	}
	if m.Schedule != nil {
		m.Schedule = &Schedule{Text: s.Schedule.Text, zoneName: s.Schedule.zoneName}
	}
	for _, err := range []*error{&m.IdentityError, &m.Unfit} {
		if *err != nil {
			*err = fs.ErrInvalid // its text holds a position
		}
	}
	return m
}

// Process is what a service's process must be given before its first instruction.
type Process struct {
	User   *ids.User // nil with no user line
	Groups []uint32  // the first is primary; empty with no group line
	// IdentityError is set if the user or primary group that was asked for is
	// unknown or its line is bad. A halinit that is root must then fail each
	// start with it, or the service would run as root.
	IdentityError error
	// Capabilities has bit n set for capability n. It is nil with no such
	// line, and zero for an empty list.
	Capabilities *uint64

	EnvFiles    []EnvFile // in order, and all before Env
	Env         []EnvVar  // in order; a later one wins
	Workdir     string
	Sockets     []Socket
	Files       []OpenFile
	Console     string // a path below /dev, or empty
	StdioToKmsg bool
	Output      Output
	Umask       *uint32
	PIDFile     string // expanded; empty unless the program forks and exits
	// EmulateBinder is nil if the choice is left to --emulate-binder.
	EmulateBinder *bool

	Priority       *int
	IOPriority     *IOPriority
	OOMScoreAdjust *int
	Rlimits        []keyword.Rlimit
	PIDNamespace   bool
	MountNamespace bool   // also set by PIDNamespace and NetNamespace
	NetNamespace   string // the path of one to enter
	WritePID       []string
	Sigstop        bool
}

// Limits is what a service's cgroup enforces. Zero or nil means no limit.
type Limits struct {
	MemoryBytes     int64
	MemoryPercent   int    // of the machine's memory
	MemoryProperty  string // names a property that holds the limit in bytes
	MemorySoftBytes int64
	Swappiness      *int
	PIDs            int64
	CPUs            float64
}

// Interface is a HAL instance that a service provides.
type Interface struct {
	Pos      diag.Position
	Name     string // "android.hardware.ir@1.0::IConsumerIr", or "aidl"
	Instance string
}

// String returns the form that ctl.interface_start takes: name/instance.
func (i Interface) String() string { return i.Name + "/" + i.Instance }

// IsAIDL reports whether the interface is one that hwbinder does not carry.
func (i Interface) IsAIDL() bool { return i.Name == keyword.AIDL }

// ReadyKind is the sign that a started service is ready.
type ReadyKind string

// The signs of readiness. ReadyInterface comes with at least one HIDL
// interface, and ReadyHealthcheck with a Healthcheck.
const (
	ReadyStarted     ReadyKind = ""
	ReadyNotify      ReadyKind = "notify"
	ReadyInterface   ReadyKind = "interface"
	ReadyProperty    ReadyKind = "property"
	ReadyHealthcheck ReadyKind = "healthcheck"
	ReadyExit        ReadyKind = "exit"
)

// Ready says when a service counts as ready.
type Ready struct {
	Kind            ReadyKind
	Property, Value string        // for ReadyProperty
	Timeout         time.Duration // zero for none
}

// Sequel is what an on_success or on_failure line asks for. It is empty with no such line.
type Sequel string

// The sequels.
const (
	Restart  Sequel = "restart"
	Stop     Sequel = "stop"
	Shutdown Sequel = "shutdown"
)

// Healthcheck is a command that tells whether a service works.
type Healthcheck struct {
	Interval time.Duration
	Failures int      // in a row, at least 1
	Args     []string // as a service's
	Grace    time.Duration
}

// Backoff bounds a restart delay that doubles. 0 < Min <= Max.
type Backoff struct{ Min, Max time.Duration }

// Critical makes repeated crashes fatal.
type Critical struct {
	Window time.Duration
	Target string // empty if none was named
}

// EnvVar is one setenv line.
type EnvVar struct{ Name, Value string }

// EnvFile is one env_file line.
type EnvFile struct {
	Path     string // expanded
	Optional bool
}

// Output is what becomes of a service's stdout and stderr.
type Output int

// The fates of output.
const (
	OutputPrefixed Output = iota
	OutputRaw
	OutputDiscard
)

// Socket is a Unix socket to bind at /dev/socket/Name.
type Socket struct {
	Name     string
	Type     int // SOCK_STREAM, SOCK_DGRAM or SOCK_SEQPACKET
	PassCred bool
	Listen   bool
	Mode     uint32
	UID, GID uint32 // zero if not named
}

// OpenFile is a file to open for a service.
type OpenFile struct {
	Path string // absolute and expanded
	Flag int    // O_RDONLY, O_WRONLY or O_RDWR
}

// IOPriority is a setting for ioprio_set(2).
type IOPriority struct {
	Class int // the kernel's number: 1 real time, 2 best effort, 3 idle
	Level int
}
