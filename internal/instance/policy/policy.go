// Package policy decides who may do what, from a caller's uid alone: that is
// all that the kernel's binder driver reports.
//
// A request is settled by the first of these that speaks of it:
//
//  1. a deny block, then an allow block, that names the caller or one of its groups;
//  2. for root and halinit's own uid, yes;
//  3. a deny block, then an allow block, that names no one;
//  4. the defaults, which trust the uids that services run as more than others.
package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/text/proprule"
)

// Everything is the subject of a request that controls all services at once:
// a reload, a shutdown, or reading every log.
const Everything = "*"

// Policy is the access rules of one configuration. It never changes.
type Policy struct {
	self   uint32
	ids    *ids.Table
	rules  []rcload.Rule       // deny blocks first
	groups map[uint32][]uint32 // by the uids that services run as, the groups that they are given
	claims map[string]claim    // by FQNAME/INSTANCE
}

// claim is a service's interface line.
type claim struct {
	service string
	uid     uint32
	line    rcload.Interface
}

// New returns the policy of an instance that runs as self.
func New(config *rcload.Config, self uint32) *Policy {
	p := &Policy{self: self, ids: config.IDs, groups: map[uint32][]uint32{}, claims: map[string]claim{}}
	for _, deny := range []bool{true, false} {
		for _, rule := range config.Policy {
			if rule.Deny == deny {
				p.rules = append(p.rules, rule)
			}
		}
	}
	for _, service := range config.Services {
		uid, groups := self, []uint32(nil)
		if self == 0 && service.User != nil {
			uid, groups = service.User.UID, service.Groups
		}
		groups = slices.Concat(p.groups[uid], groups)
		slices.Sort(groups)
		p.groups[uid] = slices.Compact(groups)
		for _, line := range service.Interfaces {
			if _, taken := p.claims[line.String()]; !taken {
				p.claims[line.String()] = claim{service: service.Name, uid: uid, line: line}
			}
		}
	}
	return p
}

// Refusal is the error for a request that the policy denies.
type Refusal struct {
	Who  string // "system (uid 1000)"
	What string // "set ctl.start"
	Rule string
}

func (r *Refusal) Error() string { return fmt.Sprintf("%s may not %s: %s", r.Who, r.What, r.Rule) }

// Set decides on setting a property. ctl.* and sys.powerctl count as control.
func (p *Policy) Set(uid uint32, name, value string) error {
	what := "set " + name
	switch {
	case strings.HasPrefix(name, proprule.StatePrefix):
		return p.refuse(uid, what, "only halinit sets "+proprule.StatePrefix+"*")
	case name == proprule.PowerControl:
		return p.Control(uid, what, Everything)
	case strings.HasPrefix(name, proprule.ControlPrefix+"interface_"):
		return p.Control(uid, what+" to "+value, p.claims[value].service)
	case strings.HasPrefix(name, proprule.ControlPrefix):
		return p.Control(uid, what+" to "+value, value)
	}
	return p.decide(uid, what, p.servicesOnly(uid), func(rule rcload.Rule) bool {
		return slices.ContainsFunc(rule.Set, func(prefix string) bool {
			return strings.HasPrefix(name, strings.TrimSuffix(prefix, "*"))
		})
	})
}

// Control decides on starting, stopping or reading the log of a service, or of
// [Everything]. The words in what describe the request.
func (p *Policy) Control(uid uint32, what, service string) error {
	const byDefault = "by default only root and halinit's own user control services"
	return p.decide(uid, what, byDefault, func(rule rcload.Rule) bool {
		if service == Everything && rule.Deny {
			return len(rule.Control) > 0 // The whole includes the part that is denied.
		}
		return slices.ContainsFunc(rule.Control, func(pattern string) bool { return matches(pattern, service) })
	})
}

// Find decides on looking up a HAL. The instance is empty for a request about all of them.
func (p *Policy) Find(uid uint32, fqname, instance string) error {
	return p.decide(uid, "find "+join(fqname, instance), "", func(rule rcload.Rule) bool {
		return matchesInterface(rule.Find, fqname, instance)
	})
}

// FindsAny reports whether uid is root or halinit's own, and denied no HAL.
func (p *Policy) FindsAny(uid uint32) bool {
	return p.decide(uid, "", "not root", func(rule rcload.Rule) bool { return rule.Deny && len(rule.Find) > 0 }) == nil
}

// Register decides on serving a HAL.
func (p *Policy) Register(uid uint32, fqname, instance string) error {
	byDefault := p.servicesOnly(uid)
	if claim, ok := p.claims[join(fqname, instance)]; ok && claim.uid != uid {
		byDefault = fmt.Sprintf("service %s, which runs as %s, claims it at %s",
			claim.service, p.describe(claim.uid), claim.line.Pos.FileLine())
	}
	return p.decide(uid, "register "+join(fqname, instance), byDefault, func(rule rcload.Rule) bool {
		return matchesInterface(rule.Register, fqname, instance)
	})
}

// servicesOnly returns the default's objection to a uid that no service runs as.
func (p *Policy) servicesOnly(uid uint32) string {
	if _, ok := p.groups[uid]; ok {
		return ""
	}
	return "by default only root, halinit's own user and the users of services may"
}

// decide takes the steps of the package comment. The default refuses for the
// reason in byDefault, or allows if that is empty.
func (p *Policy) decide(uid uint32, what, byDefault string, covers func(rcload.Rule) bool) error {
	index := slices.IndexFunc(p.rules, func(rule rcload.Rule) bool { return covers(rule) && p.names(rule, uid) })
	if index < 0 {
		if uid == 0 || uid == p.self {
			return nil
		}
		index = slices.IndexFunc(p.rules, func(rule rcload.Rule) bool {
			return covers(rule) && len(rule.Users)+len(rule.Groups) == 0
		})
	}
	switch {
	case index >= 0 && p.rules[index].Deny:
		return p.refuse(uid, what, "denied at "+p.rules[index].Pos.FileLine())
	case index < 0 && byDefault != "":
		return p.refuse(uid, what, byDefault+"; an allow block in a policy can permit it")
	}
	return nil
}

func (p *Policy) names(rule rcload.Rule, uid uint32) bool {
	return slices.Contains(rule.UIDs, uid) || slices.ContainsFunc(rule.GIDs, func(gid uint32) bool {
		return slices.Contains(p.groups[uid], gid) || slices.Contains(p.ids.GroupsOf(uid), gid)
	})
}

func (p *Policy) refuse(uid uint32, what, rule string) error {
	return &Refusal{Who: p.describe(uid), What: what, Rule: rule}
}

func (p *Policy) describe(uid uint32) string {
	if name := p.ids.UserName(uid); name != "" && name != fmt.Sprint(uid) {
		return fmt.Sprintf("%s (uid %d)", name, uid)
	}
	return fmt.Sprintf("uid %d", uid)
}

// matches reports whether text is pattern, or starts with all but its final "*".
func matches(pattern, text string) bool {
	if prefix, open := strings.CutSuffix(pattern, "*"); open {
		return strings.HasPrefix(text, prefix)
	}
	return text == pattern
}

// matchesInterface lets a pattern without an instance stand for all of them.
func matchesInterface(patterns []string, fqname, instance string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		return matches(pattern, fqname) || matches(pattern, join(fqname, instance))
	})
}

func join(fqname, instance string) string {
	if instance == "" {
		return fqname
	}
	return fqname + "/" + instance
}
