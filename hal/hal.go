// Package hal is what the author of a HAL or of its client imports, beside the
// code that halgen writes.
//
// For an interface IFoo, halgen writes GetIFoo, TryGetIFoo, RegisterIFoo and
// RegisterLazyIFoo, which are typed forms of the functions here. A client gets a
// HAL, calls it, and releases it. A server registers its HALs and calls [Serve].
//
// The first call connects to the running halinit, by whichever driver that uses.
package hal

import (
	"errors"
	"fmt"

	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
)

var (
	// ErrNotDeclared means that no VINTF manifest declares the HAL for hwbinder or,
	// in a root that has no manifest, that no service has an interface line for it.
	ErrNotDeclared = errors.New("the HAL is not declared")
	// ErrDenied means that the access policy does not allow it.
	ErrDenied = errors.New("access to the HAL is denied")
	// ErrUnavailable means that the HAL is declared but not registered: its service
	// failed, or has not registered it in time.
	ErrUnavailable = errors.New("the HAL is not available")

	errLost = errors.New("the connection to halinit was lost")
)

// refusal is the service manager's reason, and the error that stands for its kind.
type refusal struct {
	kind   error
	reason string
}

func (r *refusal) Error() string { return r.reason }
func (r *refusal) Unwrap() error { return r.kind }

func refused(outcome registry.Outcome, reason string) error {
	switch outcome {
	case registry.OutcomeUndeclared, registry.OutcomePassthrough:
		return &refusal{ErrNotDeclared, reason}
	case registry.OutcomeDenied:
		return &refusal{ErrDenied, reason}
	case registry.OutcomePending:
		return &refusal{ErrUnavailable, reason}
	default:
		return errors.New(reason)
	}
}

// failure says what could not be done to which HAL and, if halinit can, what to try.
func failure(verb, descriptor, instance string, err error) error {
	if errors.As(err, new(*refusal)) {
		return fmt.Errorf("cannot %s %s/%s: %w; try: halinit why %[2]s/%[3]s", verb, descriptor, instance, err)
	}
	return fmt.Errorf("cannot %s %s/%s: %w", verb, descriptor, instance, err)
}
