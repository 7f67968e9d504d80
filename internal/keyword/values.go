package keyword

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/text/suggest"
)

// ParseInt reads a whole number as Android's init does: decimal even with a
// leading zero, or hexadecimal after 0x.
func ParseInt(arg string) (int64, error) {
	if digits, isHex := strings.CutPrefix(strings.ToLower(arg), "0x"); isHex {
		n, err := strconv.ParseUint(digits, 16, 63)
		return int64(n), err
	}
	return strconv.ParseInt(arg, 10, 64)
}

// ParseMode reads an octal file mode, with the bits that chmod(2) takes.
func ParseMode(arg string) (uint32, error) {
	mode, err := strconv.ParseUint(arg, 8, 12)
	if err != nil {
		return 0, fmt.Errorf("invalid mode %q: expected an octal number up to 7777, such as 0644", arg)
	}
	return uint32(mode), nil
}

// ParseUmask reads an octal file mode mask.
func ParseUmask(arg string) (uint32, error) {
	mask, err := strconv.ParseUint(arg, 8, 9)
	if err != nil {
		return 0, fmt.Errorf("invalid mask %q: expected an octal number up to 777, such as 022", arg)
	}
	return uint32(mask), nil
}

// parseDecimal reads digits with at most one point: no sign, exponent or "inf".
func parseDecimal(arg string) (float64, bool) {
	n, err := strconv.ParseFloat(arg, 64)
	return n, err == nil && strings.Trim(arg, "0123456789.") == "" && !strings.ContainsAny(arg, "eExX_") && n <= maxCount
}

// ParseSeconds reads a number of seconds that may have a fraction.
func ParseSeconds(arg string) (time.Duration, error) {
	n, ok := parseDecimal(arg)
	if !ok {
		return 0, fmt.Errorf("invalid time %q: expected a number of seconds with no unit, such as 5 or 0.25", arg)
	}
	return time.Duration(n*float64(time.Second) + 0.5), nil
}

func parsePositiveSeconds(arg string) (time.Duration, error) {
	d, err := ParseSeconds(arg)
	if err == nil && d < time.Millisecond {
		return 0, fmt.Errorf("invalid time %q: expected at least 0.001 seconds", arg)
	}
	return d, err
}

// ParseCores reads a share of CPU time. The kernel enforces none below a hundredth.
func ParseCores(arg string) (float64, error) {
	n, ok := parseDecimal(arg)
	if !ok || n < 0.01 {
		return 0, fmt.Errorf("invalid number of cores %q: expected at least 0.01, such as 2 or 0.5", arg)
	}
	return n, nil
}

// The real-time signals as programs see them: the C library keeps two for itself.
const sigRTMin, sigRTMax = 34, 64

// ParseSignal reads SIGTERM, TERM, term, 15 or SIGRTMIN+3.
func ParseSignal(arg string) (syscall.Signal, error) {
	bare := strings.TrimPrefix(strings.ToUpper(arg), "SIG")
	signals := map[string]syscall.Signal{"SIGRTMIN": sigRTMin, "SIGRTMAX": sigRTMax}
	for n := syscall.Signal(1); n <= sigRTMax; n++ {
		if strconv.Itoa(int(n)) == bare {
			return n, nil
		} else if n > sigRTMin {
			signals[fmt.Sprintf("SIGRTMIN+%d", n-sigRTMin)] = n
		} else if name := unix.SignalName(n); name != "" {
			signals[name] = n
		}
	}
	if signal, ok := signals["SIG"+bare]; ok {
		return signal, nil
	}
	if _, err := strconv.Atoi(bare); err == nil {
		return 0, fmt.Errorf("unknown signal %q: their numbers go from 1 to %d", arg, sigRTMax)
	}
	return 0, fmt.Errorf("unknown signal %q%s", arg, suggest.Hint("SIG"+bare, maps.Keys(signals)))
}

// capabilities are in the order of their numbers.
var capabilities = []string{
	"CHOWN", "DAC_OVERRIDE", "DAC_READ_SEARCH", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID",
	"SETPCAP", "LINUX_IMMUTABLE", "NET_BIND_SERVICE", "NET_BROADCAST", "NET_ADMIN", "NET_RAW", "IPC_LOCK", "IPC_OWNER",
	"SYS_MODULE", "SYS_RAWIO", "SYS_CHROOT", "SYS_PTRACE", "SYS_PACCT", "SYS_ADMIN", "SYS_BOOT", "SYS_NICE",
	"SYS_RESOURCE", "SYS_TIME", "SYS_TTY_CONFIG", "MKNOD", "LEASE", "AUDIT_WRITE", "AUDIT_CONTROL", "SETFCAP",
	"MAC_OVERRIDE", "MAC_ADMIN", "SYSLOG", "WAKE_ALARM", "BLOCK_SUSPEND", "AUDIT_READ", "PERFMON", "BPF",
	"CHECKPOINT_RESTORE",
}

// ParseCapability returns the number of a capability, named without CAP_.
func ParseCapability(arg string) (int, error) {
	if n := slices.Index(capabilities, arg); n >= 0 {
		return n, nil
	}
	bare := strings.TrimPrefix(strings.ToUpper(arg), "CAP_")
	if slices.Contains(capabilities, bare) {
		return 0, fmt.Errorf("unknown capability %q: names are in capitals, without CAP_; did you mean %q?", arg, bare)
	}
	return 0, fmt.Errorf("unknown capability %q%s", arg, suggest.Hint(bare, slices.Values(capabilities)))
}

// Rlimit is a setting for setrlimit(2).
type Rlimit struct {
	Resource   int
	Soft, Hard uint64
}

// resources are in the order of their numbers.
var resources = []string{
	"cpu", "fsize", "data", "stack", "core", "rss", "nproc", "nofile",
	"memlock", "as", "locks", "sigpending", "msgqueue", "nice", "rtprio", "rttime",
}

// ParseRlimit reads the three arguments of rlimit or setrlimit.
func ParseRlimit(args []string) (limit Rlimit, err error) {
	if limit.Resource, err = parseResource(args[0]); err != nil {
		return Rlimit{}, err
	}
	if limit.Soft, err = parseLimit(args[1]); err != nil {
		return Rlimit{}, err
	}
	if limit.Hard, err = parseLimit(args[2]); err != nil {
		return Rlimit{}, err
	}
	if limit.Soft > limit.Hard {
		return Rlimit{}, &ArgError{1, fmt.Errorf("the soft limit %s is above the hard limit %s", args[1], args[2])}
	}
	return limit, nil
}

// ResourceName returns what an rc file calls a resource that [ParseRlimit] has accepted.
func ResourceName(resource int) string { return resources[resource] }

// CapabilityNames spells a set of capabilities, one bit each, as an rc file does.
func CapabilityNames(set uint64) string {
	var names []string
	for bit, name := range capabilities {
		if set&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

func parseResource(arg string) (int, error) {
	if n, err := ParseInt(arg); err == nil && n >= 0 && n < int64(len(resources)) {
		return int(n), nil
	}
	name := strings.ToLower(strings.TrimPrefix(strings.TrimPrefix(arg, "RLIMIT_"), "RLIM_"))
	if n := slices.Index(resources, name); n >= 0 {
		return n, nil
	}
	return 0, fmt.Errorf("unknown resource %q%s", arg, suggest.Hint(name, slices.Values(resources)))
}

func parseLimit(arg string) (uint64, error) {
	if arg == "-1" || arg == "unlimited" {
		return unix.RLIM_INFINITY, nil
	}
	digits, base := arg, 10
	if hex, isHex := strings.CutPrefix(strings.ToLower(arg), "0x"); isHex {
		digits, base = hex, 16
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err != nil {
		return 0, fmt.Errorf(`invalid limit %q: expected a whole number or "unlimited"`, arg)
	}
	return n, nil
}

// SocketType is the second argument of the socket option.
type SocketType struct {
	Type             int // SOCK_STREAM, SOCK_DGRAM or SOCK_SEQPACKET
	PassCred, Listen bool
}

// ParseSocketType reads such as "stream" or "seqpacket+passcred+listen".
func ParseSocketType(arg string) (SocketType, error) {
	parts := strings.Split(arg, "+")
	if err := checkChoice("socket type", parts[0], "stream", "dgram", "seqpacket"); err != nil {
		return SocketType{}, err
	}
	for _, part := range parts[1:] {
		if err := checkChoice("socket flag", part, "passcred", "listen"); err != nil {
			return SocketType{}, err
		}
	}
	types := map[string]int{"stream": unix.SOCK_STREAM, "dgram": unix.SOCK_DGRAM, "seqpacket": unix.SOCK_SEQPACKET}
	return SocketType{types[parts[0]], slices.Contains(parts, "passcred"), slices.Contains(parts, "listen")}, nil
}

func checkCriticalSetting(arg string) error {
	name, value, found := strings.Cut(arg, "=")
	if !found || name != "window" && name != "target" || strings.Contains(value, "=") {
		return fmt.Errorf("invalid setting %q: expected window=MINUTES or target=TARGET", arg)
	}
	if name == "target" || value == "off" {
		return nil
	}
	const maxMinutes = 100 * 365 * 24 * 60 // well within a time.Duration
	return integer("window", 0, maxMinutes).checkValue(value)
}

// Exec is the arguments of exec or exec_background.
type Exec struct {
	User   string // empty if none was named
	Groups []string
	Args   []string // the program, then its arguments
}

// ParseExec reads [[LABEL [USER [GROUP]...]] --] PROGRAM [ARG]...
func ParseExec(args []string) (Exec, error) {
	dashes := slices.Index(args, "--")
	exec := Exec{Args: args[dashes+1:]}
	if len(exec.Args) == 0 {
		return Exec{}, fmt.Errorf("no program follows %q", "--")
	}
	if dashes > 1 {
		exec.User, exec.Groups = args[1], args[2:dashes]
	}
	if len(exec.Groups) > maxGroups {
		return Exec{}, fmt.Errorf("%d groups are named, and the limit is %d", len(exec.Groups), maxGroups)
	}
	return exec, nil
}

func bindExec(args []string) ([]Param, error) {
	exec, err := ParseExec(args)
	if err != nil {
		return nil, err
	}
	bound := slices.Repeat(params(rest), len(args))
	if exec.User != "" {
		bound[1] = user
	}
	for i := range exec.Groups {
		bound[2+i] = group
	}
	bound[len(args)-len(exec.Args)] = program
	return bound, nil
}
