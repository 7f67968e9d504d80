package spawn

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/keyword"
)

// vitalResources are those of which halinit itself must not run short.
var vitalResources = []int{
	unix.RLIMIT_AS, unix.RLIMIT_CPU, unix.RLIMIT_DATA, unix.RLIMIT_FSIZE,
	unix.RLIMIT_NOFILE, unix.RLIMIT_NPROC, unix.RLIMIT_STACK,
}

// SetRlimit sets a limit for every child that starts from now on. Where it is
// harmless, halinit takes it on and they inherit it, which spares them a launcher.
func (s *Spawner) SetRlimit(limit keyword.Rlimit) error {
	var own unix.Rlimit
	if err := unix.Getrlimit(limit.Resource, &own); err != nil {
		return err
	}
	s.env.mu.Lock()
	defer s.env.mu.Unlock()
	harmful := limit.Soft < own.Cur && slices.Contains(vitalResources, limit.Resource)
	if harmful || limit.Resource == unix.RLIMIT_SIGPENDING { // see maxPendingSignals
		s.env.rlimits = append(withoutResource(s.env.rlimits, limit.Resource), limit)
		return nil
	}
	s.env.rlimits = withoutResource(s.env.rlimits, limit.Resource)
	if limit.Resource == unix.RLIMIT_NOFILE {
		s.fileLimitSet.Store(true)
	}
	err := unix.Setrlimit(limit.Resource, &unix.Rlimit{Cur: limit.Soft, Max: limit.Hard})
	if err != nil && unix.Setrlimit(limit.Resource, &unix.Rlimit{Cur: min(limit.Soft, own.Max), Max: own.Max}) == nil {
		return fmt.Errorf("stopped at halinit's own hard limit of %d, as more takes CAP_SYS_RESOURCE: %w", own.Max, err)
	}
	return err
}

// withoutResource returns a copy.
func withoutResource(limits []keyword.Rlimit, resource int) []keyword.Rlimit {
	return slices.DeleteFunc(slices.Clone(limits), func(l keyword.Rlimit) bool { return l.Resource == resource })
}
