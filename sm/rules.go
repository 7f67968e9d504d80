package sm

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/binder/driver"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/text/fqname"
)

// maxShown bounds the declarations that one message lists.
const maxShown = 4

// access is what a caller wants to do with an interface.
type access string

const (
	toFind     access = "find"
	toRegister access = "register"
)

// refusal is why a request got nothing. Android's interface can only answer null
// or false, so the reason goes to the log and to those who ask IRegistry.
type refusal struct {
	outcome registry.Outcome
	reason  string
}

func refuse(outcome registry.Outcome, format string, args ...any) *refusal {
	return &refusal{outcome, fmt.Sprintf(format, args...)}
}

func callerOf(ctx context.Context) peer.Cred {
	if call := driver.CallOf(ctx); call != nil {
		return call.Caller
	}
	return driver.Self()
}

// parseName reads a name from a request. The instance may be empty.
func parseName(fqName, instance string) (fqname.Name, *refusal) {
	if len(fqName) > maxNameLength || len(instance) > maxNameLength {
		return fqname.Name{}, refuse(registry.OutcomeInvalid, "the name is longer than the limit of %d bytes", maxNameLength)
	}
	name, err := fqname.ParseInterface(fqName)
	if err != nil {
		return fqname.Name{}, refuse(registry.OutcomeInvalid, "%v", err)
	}
	return name.WithInstance(instance), nil
}

// parseInstance is parseName for a request that is about one instance.
func parseInstance(fqName, instance string) (fqname.Name, *refusal) {
	if instance == "" {
		return fqname.Name{}, refuse(registry.OutcomeInvalid, `the instance name is empty; the usual one is "default"`)
	}
	return parseName(fqName, instance)
}

func interfaceOf(name fqname.Name) fqname.Name { return name.WithInstance("") }

func isBase(name fqname.Name) bool {
	return name.Interface == "IBase" && interfaceOf(name).String() == base.IBaseDescriptor
}

// authorize asks the host. The lock must not be held.
func (m *Manager) authorize(caller peer.Cred, access access, name fqname.Name) *refusal {
	may := m.options.MayFind
	if access == toRegister {
		may = m.options.MayRegister
	}
	if may == nil {
		return nil
	}
	if err := may(caller.UID, interfaceOf(name).String(), name.Instance); err != nil {
		return refuse(registry.OutcomeDenied, "%v", err)
	}
	return nil
}

// permitted parses a name whose instance may be empty, checks the caller's access
// to it, and logs a refusal.
func (m *Manager) permitted(ctx context.Context, access access, fqName, instance string) (fqname.Name, bool) {
	caller := callerOf(ctx)
	name, refused := parseName(fqName, instance)
	if refused == nil {
		refused = m.authorize(caller, access, name)
	}
	return name, m.accept(caller, access, fqName, instance, refused)
}

// accept reports whether refused is nil, and logs it if not.
func (m *Manager) accept(caller peer.Cred, access access, fqName, instance string, refused *refusal) bool {
	if refused == nil {
		return true
	}
	name := fqName[:min(len(fqName), maxNameLength)]
	if instance != "" {
		name += "/" + instance[:min(len(instance), maxNameLength)]
	}
	m.warn("refused to "+string(access)+" a HAL", name, refused.reason, caller)
	return false
}

// checkServed refuses a name that cannot be had over hwbinder: for what the
// manifest says or, where there is none, for want of an interface line.
func (m *Manager) checkServed(name fqname.Name) *refusal {
	if m.enforced && !name.IsHIDL() {
		return m.checkDeclared(name)
	}
	if d, ok := m.manifest.Lookup(name); ok && m.lookup(name) == nil {
		if d.Passthrough {
			return m.checkDeclared(name)
		}
		return nil
	}
	if m.lookup(name) != nil || m.providers.serving(name) != nil {
		return nil
	}
	if name.IsHIDL() {
		return refuse(registry.OutcomeUndeclared, "nothing has registered it, and no service has an interface line for it")
	}
	return refuse(registry.OutcomeUndeclared,
		"nothing has registered it, the root has no VINTF manifest, and no service has an interface line for it")
}

// checkDeclared refuses a name that the manifest does not declare for hwbinder.
func (m *Manager) checkDeclared(name fqname.Name) *refusal {
	d, ok := m.manifest.Lookup(name)
	switch {
	case !ok:
		return refuse(registry.OutcomeUndeclared, "no VINTF manifest declares it%s", m.declaredInstead(name))
	case d.Passthrough:
		return refuse(registry.OutcomePassthrough, "the VINTF manifest at %s declares it as passthrough, not hwbinder",
			d.Position.FileLine())
	}
	return nil
}

// declaredInstead ends a message with what the manifests have of name's package,
// and with the files that might have had it.
func (m *Manager) declaredInstead(name fqname.Name) string {
	var same, others []string
	for _, d := range m.manifest.Package(name.Package) {
		if len(same) > maxShown {
			break
		}
		text := fmt.Sprintf("%s at %s", d.Name, d.Position.FileLine())
		if d.Name.Interface == name.Interface {
			same = append(same, text)
		} else if len(others) <= maxShown {
			others = append(others, text)
		}
	}
	var hints string
	if declared := slices.Concat(same, others); len(declared) > 0 {
		hints = " (declared instead: " + abridge(declared, maxShown) + ")"
	}
	if skipped := m.manifest.Skipped(); len(skipped) > 0 {
		hints += " (skipped for errors: " + abridge(skipped, maxShown) + ")"
	}
	return cmp.Or(hints, " (read: "+abridge(m.manifest.Files(), 1)+")")
}

func abridge(items []string, most int) string {
	if len(items) > most {
		return strings.Join(items[:most], ", ") + " and others"
	}
	return strings.Join(items, ", ")
}

// vetChain parses the chain of an object that is to be registered, and checks the
// caller's access to it. The lock must not be held.
func (m *Manager) vetChain(caller peer.Cred, instance string, chain []string) ([]fqname.Name, *refusal) {
	if len(chain) == 0 || len(chain) > maxChainLength {
		return nil, refuse(registry.OutcomeInvalid, "its interface chain has %d names, and must have 1 to %d",
			len(chain), maxChainLength)
	}
	parsed := make([]fqname.Name, len(chain))
	for i, fqName := range chain {
		var refused *refusal
		if parsed[i], refused = parseInstance(fqName, instance); refused != nil {
			return nil, refused
		}
		if slices.Contains(parsed[:i], parsed[i]) {
			return nil, refuse(registry.OutcomeInvalid, "its interface chain has %s twice", fqName)
		}
	}
	// Registering also unregisters the present holder under all its names, so that
	// takes access to those too.
	affected := slices.Clone(parsed)
	m.locked(func() {
		if old := m.displacedBy(parsed); old != nil {
			affected = append(affected, old.chain...)
		}
	})
	for i, name := range affected {
		// Every HAL has IBase in its chain, so no rule can be about that.
		if i > 0 && isBase(name) || slices.Contains(affected[:i], name) {
			continue
		}
		if refused := m.authorize(caller, toRegister, name); refused != nil {
			return nil, refused
		}
	}
	return parsed, nil
}

// checkChain refuses a chain for what the manifest says, or for what is registered.
func (m *Manager) checkChain(caller peer.Cred, chain []fqname.Name) *refusal {
	for i, name := range chain {
		if r := m.lookup(name); r != nil && r.builtin && !isBase(name) {
			return refuse(registry.OutcomeDenied, "%s is served by halinit itself", name)
		}
		if !m.enforced || name.IsHIDL() {
			continue
		}
		if refused := m.checkDeclared(name); refused != nil {
			if i > 0 {
				refused.reason = fmt.Sprintf("it extends %s, and %s", interfaceOf(name), refused.reason)
			}
			return refused
		}
	}
	return m.usage.check(names, caller.UID, len(chain))
}
