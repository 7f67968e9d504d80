package spawn

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
)

// UID returns the user that a service really runs as.
func (s *Spawner) UID(service *rcload.Service) uint32 {
	if s.Root.OneUser() || service.User == nil {
		return uint32(os.Geteuid())
	}
	return service.User.UID
}

// chooseIdentity decides on the user, groups and capabilities.
func (l *launch) chooseIdentity() error {
	if wanted := l.Service.Capabilities; wanted != nil {
		held := *wanted & launcher.Permitted()
		if held != *wanted {
			l.warn(fmt.Sprintf("capabilities %v: halinit lacks them itself", keyword.CapabilityNames(*wanted&^held)))
		}
		l.plan.Capabilities = &held
	}

	cred := credential(&l.Service.Process)
	if l.spawner.Root.OneUser() {
		if cred != nil || l.Service.IdentityError != nil {
			l.spawner.warnOnce("not root", "halinit is not root, so all services run as its own user and groups",
				"service", l.Service.Name)
		}
		return nil
	}
	if l.Service.IdentityError != nil {
		return l.Service.IdentityError
	}
	l.plan.Credential = cred
	l.useLauncher = l.useLauncher || cred != nil && cred.Uid != 0 && launcher.HasInheritable()
	if cred != nil && cred.Uid != 0 && !l.spawner.mayKill {
		l.spawner.warnOnce("no CAP_KILL", "halinit lacks CAP_KILL, so it cannot ask services of other users to stop", "service", l.Service.Name)
	}
	if user := l.Service.User; user != nil {
		l.env.set("USER", user.Name)
		l.env.set("HOME", cmp.Or(user.Home, "/"))
	}
	return nil
}

// credential returns nil if halinit's own will do, which takes no privilege.
func credential(p *rcload.Process) *syscall.Credential {
	cred := &syscall.Credential{Uid: uint32(os.Geteuid()), Gid: uint32(os.Getegid())}
	own := *cred
	if p.User != nil {
		cred.Uid = p.User.UID
		// With no group line, Android leaves the group at root. A passwd line knows better.
		if p.User.Listed {
			cred.Gid = p.User.GID
		}
		// Staying the same user must take no privilege, and halinit has that user's groups.
		if cred.Uid != own.Uid || cred.Gid != own.Gid {
			cred.Groups = p.User.Groups
		}
	}
	if len(p.Groups) > 0 {
		cred.Gid, cred.Groups = p.Groups[0], p.Groups[1:]
	}
	extra := slices.ContainsFunc(cred.Groups, func(gid uint32) bool { return gid != cred.Gid })
	if cred.Uid == own.Uid && cred.Gid == own.Gid && !extra {
		return nil
	}
	return cred
}
