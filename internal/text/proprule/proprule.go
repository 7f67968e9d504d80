// Package proprule holds Android's rules for the names, values and types of
// properties. The store, its clients and the checker all apply these.
package proprule

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

const (
	// MaxValue is the length in bytes of the longest value that can change.
	MaxValue = 91
	// MaxString bounds names, and the values of ro.* and ctl.*, as the protocol does.
	MaxString = 65535
)

// The kinds of refusal.
var (
	ErrInvalidName  = errors.New("invalid property name")
	ErrInvalidValue = errors.New("invalid value")
	ErrReadOnly     = errors.New("read-only property")
	ErrPermission   = errors.New("permission denied")
)

// Prefixes that give a name a meaning.
const (
	ReadOnlyPrefix = "ro."        // set once
	ControlPrefix  = "ctl."       // a request to the supervisor, never stored
	PersistPrefix  = "persist."   // saved across boots
	StagedPrefix   = "next_boot." // saved, and set without the prefix at the next boot
	StatePrefix    = "init.svc."  // set by halinit alone
)

// PowerControl asks for a shutdown.
const PowerControl = "sys.powerctl"

// PowerRequest reports whether a value of [PowerControl] asks for anything.
func PowerRequest(value string) bool {
	verb, _, _ := strings.Cut(value, ",")
	return verb == "shutdown" || verb == "reboot"
}

// ReadOnly reports whether a property can be set only once.
func ReadOnly(name string) bool { return strings.HasPrefix(name, ReadOnlyPrefix) }

// Control reports whether setting name is a request to the supervisor.
func Control(name string) bool { return strings.HasPrefix(name, ControlPrefix) }

// Persistent reports whether a property is saved, so that setting it may wait for the disk.
func Persistent(name string) bool {
	return strings.HasPrefix(name, PersistPrefix) || strings.HasPrefix(name, StagedPrefix)
}

// Check applies [CheckName] and [CheckValue].
func Check(name, value string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	return CheckValue(name, value)
}

// CheckName returns an error that matches [ErrInvalidName] and states the rule that name breaks.
func CheckName(name string) error {
	var problem string
	switch odd := strings.IndexFunc(name, illegalInName); {
	case name == "":
		problem = "it is empty"
	case len(name) > MaxString:
		problem = fmt.Sprintf("it is %d bytes long, and the limit is %d", len(name), MaxString)
	case odd >= 0:
		_, size := utf8.DecodeRuneInString(name[odd:])
		problem = fmt.Sprintf("%+q is not allowed; use letters, digits and _ - @ : .", name[odd:odd+size])
	case name[0] == '.', name[len(name)-1] == '.':
		problem = "it must not start or end with a dot"
	case strings.Contains(name, ".."):
		problem = "it must not have two dots in a row"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrInvalidName, problem)
}

func illegalInName(r rune) bool {
	switch {
	case 'a' <= r && r <= 'z', 'A' <= r && r <= 'Z', '0' <= r && r <= '9':
		return false
	}
	return !strings.ContainsRune("._-@:", r)
}

// CheckValue returns an error that matches [ErrInvalidValue] and states the rule that value breaks.
func CheckValue(name, value string) error {
	var problem string
	switch {
	case len(value) > MaxValue && !ReadOnly(name) && !Control(name):
		problem = fmt.Sprintf("it is %d bytes long, and only ro.* properties may exceed %d", len(value), MaxValue)
	case len(value) > MaxString:
		problem = fmt.Sprintf("it is %d bytes long, and the limit is %d", len(value), MaxString)
	case !utf8.ValidString(value):
		problem = "it is not valid UTF-8"
	case strings.Contains(value, "\x00"):
		problem = "it contains a NUL byte"
	case name == PowerControl && value != "" && !PowerRequest(value):
		problem = `expected "shutdown[,REASON]" or "reboot[,TARGET]"`
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrInvalidValue, problem)
}

// SetError says which property a failed set was about. The name may be anything that a client sent.
func SetError(name string, cause error) error {
	const shown = 200
	if len(name) > shown {
		name = name[:shown] + "..."
	}
	if name == "" || strings.ContainsFunc(name, illegalInName) {
		return fmt.Errorf("cannot set %q: %w", name, cause)
	}
	return fmt.Errorf("cannot set %s: %w", name, cause)
}
