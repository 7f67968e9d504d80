package launcher

import (
	"errors"
	"fmt"
	"math/bits"
	"syscall"

	"golang.org/x/sys/unix"
)

// Permitted returns the capabilities that this thread has, one bit each.
func Permitted() uint64 {
	sets := ownCapabilities()
	return uint64(sets[1].Permitted)<<32 | uint64(sets[0].Permitted)
}

// HasInheritable reports whether this thread has capabilities that a plain change of
// user would leave to the program, as some container engines give. A launcher drops them.
func HasInheritable() bool {
	sets := ownCapabilities()
	return sets[0].Inheritable|sets[1].Inheritable != 0
}

func ownCapabilities() (sets [2]unix.CapUserData) {
	_ = unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) // Failing, it leaves none.
	return sets
}

func (l *launcher) changeIdentity() error {
	if l.Capabilities != nil {
		if err := boundCapabilities(*l.Capabilities); err != nil {
			return fmt.Errorf("cannot drop capabilities: %w", err)
		}
	}
	if l.Credential != nil {
		if err := switchUser(l.Credential); err != nil {
			return fmt.Errorf("cannot switch to uid %d, gid %d: %w", l.Credential.Uid, l.Credential.Gid, err)
		}
	}
	if l.Capabilities != nil {
		if err := holdCapabilities(*l.Capabilities); err != nil {
			return fmt.Errorf("cannot set capabilities: %w", err)
		}
	} else if l.Credential != nil && l.Credential.Uid != 0 && HasInheritable() {
		if err := holdCapabilities(0); err != nil {
			return fmt.Errorf("cannot drop capabilities: %w", err)
		}
	}
	// A change of user clears this.
	return unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(unix.SIGKILL), 0, 0, 0)
}

// boundCapabilities sees to it that no exec grants more than keep, and that those
// outlast a change of user.
func boundCapabilities(keep uint64) error {
	if err := unix.Prctl(unix.PR_SET_KEEPCAPS, 1, 0, 0, 0); err != nil {
		return err
	}
	for capability := range uintptr(64) {
		if keep&(1<<capability) != 0 {
			continue
		}
		switch err := unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0); {
		case errors.Is(err, unix.EINVAL): // beyond the last that this kernel knows
			return nil
		case errors.Is(err, unix.EPERM): // Without CAP_SETPCAP, this has the same effect.
			return unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
		case err != nil:
			return err
		}
	}
	return nil
}

func switchUser(cred *syscall.Credential) error {
	if !cred.NoSetGroups {
		groups := make([]int, len(cred.Groups))
		for i, gid := range cred.Groups {
			groups[i] = int(gid)
		}
		if err := unix.Setgroups(groups); err != nil {
			return err
		}
	}
	if err := onThisThread(unix.SYS_SETGID, uintptr(cred.Gid), 0, 0); err != nil {
		return err
	}
	return onThisThread(unix.SYS_SETUID, uintptr(cred.Uid), 0, 0)
}

// holdCapabilities makes exactly these the thread's, and ambient so that they outlast the exec.
func holdCapabilities(hold uint64) error {
	low, high := uint32(hold), uint32(hold>>32)
	sets := [2]unix.CapUserData{
		{Effective: low, Permitted: low, Inheritable: low},
		{Effective: high, Permitted: high, Inheritable: high},
	}
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return err
	}
	for ; hold != 0; hold &= hold - 1 {
		if err := unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_RAISE, uintptr(bits.TrailingZeros64(hold)), 0, 0); err != nil {
			return err
		}
	}
	return nil
}
