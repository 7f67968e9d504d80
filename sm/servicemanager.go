package sm

import (
	"context"
	"maps"
	"slices"

	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager "github.com/halinit/halinit/interfaces/manager/v1_0"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/text/fqname"
)

// serviceManager is IServiceManager 1.0 to 1.2. As on Android, a refusal is an
// ordinary reply of null, false or nothing.
type serviceManager struct{ *Manager }

func (m serviceManager) Get(ctx context.Context, fqName, instance string) (*base.IBaseProxy, error) {
	if fqName == registry.IRegistryDescriptor {
		return base.AsIBase(m.registry), nil
	}
	object, _ := m.find(ctx, query{fqName: fqName, instance: instance})
	return base.AsIBase(object), nil
}

func (m serviceManager) Add(ctx context.Context, instance string, service *base.IBaseProxy) (bool, error) {
	defer service.Release()
	if service == nil {
		return false, nil
	}
	caller := callerOf(ctx)
	chain, refused := m.askChain(ctx, caller, service)
	if !m.accept(caller, toRegister, "?", instance, refused) {
		return false, nil
	}
	return m.AddWithChain(ctx, instance, service, chain)
}

// askChain calls the object back. That holds a handler for as long as the other
// process likes, so both the time and the number of such calls are limited.
func (m *Manager) askChain(ctx context.Context, caller peer.Cred, service *base.IBaseProxy) ([]string, *refusal) {
	var refused *refusal
	m.locked(func() {
		if m.chainCalls == maxChainCalls {
			refused = refuse(registry.OutcomeInvalid, "the limit of %d %s is reached", maxChainCalls, chainCalls)
		} else if refused = m.usage.take(chainCalls, caller.UID); refused == nil {
			m.chainCalls++
		}
	})
	if refused != nil {
		return nil, refused
	}
	defer m.locked(func() {
		m.chainCalls--
		m.usage.add(chainCalls, caller.UID, -1)
	})
	ctx, cancel := context.WithTimeout(ctx, callbackTimeout)
	defer cancel()
	chain, err := service.InterfaceChain(ctx)
	if err != nil {
		return nil, refuse(registry.OutcomeInvalid, "it did not answer interfaceChain: %.200v", err)
	}
	return chain, nil
}

func (m serviceManager) AddWithChain(ctx context.Context, instance string, service *base.IBaseProxy, chain []string) (bool, error) {
	defer service.Release()
	if service == nil || len(chain) == 0 {
		return false, nil
	}
	caller := callerOf(ctx)
	return m.accept(caller, toRegister, chain[0], instance, m.register(caller, instance, service.Binder(), chain)), nil
}

func (m serviceManager) GetTransport(ctx context.Context, fqName, instance string) (manager.IServiceManagerTransport, error) {
	name, ok := m.permitted(ctx, toFind, fqName, instance)
	if !ok {
		return manager.IServiceManagerTransportEmpty, nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch refused := m.checkServed(name); {
	case refused == nil:
		return manager.IServiceManagerTransportHwbinder, nil
	case refused.outcome == registry.OutcomePassthrough:
		return manager.IServiceManagerTransportPassthrough, nil
	default:
		// libhidl gives up here without a get or an add, so this is the only trace that it
		// leaves. Any other answer would have a client wait for ever for an optional HAL.
		m.warn("a process asked about an undeclared HAL", name.String(),
			refused.reason+"; libhidl 11 and later will not register it either", callerOf(ctx))
		return manager.IServiceManagerTransportEmpty, nil
	}
}

func (m serviceManager) List(context.Context) ([]string, error) {
	var all []string
	m.locked(func() {
		for name := range m.all() {
			all = append(all, name.String())
		}
	})
	slices.Sort(all)
	return all, nil
}

func (m serviceManager) ListByInterface(ctx context.Context, fqName string) ([]string, error) {
	iface, ok := m.permitted(ctx, toFind, fqName, "")
	if !ok {
		return nil, nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.entries[iface])), nil
}

func (m serviceManager) ListManifestByInterface(ctx context.Context, fqName string) ([]string, error) {
	iface, ok := m.permitted(ctx, toFind, fqName, "")
	if !ok {
		return nil, nil
	}
	var instances []string
	add := func(name fqname.Name) {
		if interfaceOf(name).Serves(iface) {
			instances = append(instances, name.Instance)
		}
	}
	m.locked(func() {
		for _, d := range m.manifest.Package(iface.Package) {
			add(d.Name)
		}
		if !m.enforced {
			for name := range m.providers.byName {
				add(name)
			}
		}
	})
	slices.Sort(instances)
	return slices.Compact(instances), nil
}

func (m serviceManager) RegisterForNotifications(
	ctx context.Context, fqName, instance string, listener *manager.IServiceNotificationProxy,
) (bool, error) {
	defer listener.Release()
	name, ok := m.permitted(ctx, toFind, fqName, instance)
	if !ok || listener == nil {
		return false, nil
	}
	caller := callerOf(ctx)
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.accept(caller, toFind, fqName, instance, m.listen(caller, name, listener.Binder())), nil
}

func (m serviceManager) UnregisterForNotifications(
	_ context.Context, fqName, instance string, listener *manager.IServiceNotificationProxy,
) (bool, error) {
	defer listener.Release()
	wanted, _ := parseName(fqName, instance) // What does not parse matches nothing.
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.listeners.unlisten(listener.Binder().ID(), func(name fqname.Name) bool {
		return fqName == "" || name == wanted || interfaceOf(name) == wanted
	}), nil
}

func (m serviceManager) DebugDump(context.Context) ([]manager.IServiceManagerInstanceDebugInfo, error) {
	var infos []manager.IServiceManagerInstanceDebugInfo
	c := m.newCatalog()
	for name, e := range m.describe(c, "") {
		info := manager.IServiceManagerInstanceDebugInfo{
			InterfaceName: interfaceOf(name).String(),
			InstanceName:  name.Instance,
			Pid:           e.Pid,
			// Android's lshal takes these for the processes that have loaded it as a library.
			ClientPids: pidList(c.loaders[name]),
		}
		if e.Pid == 0 {
			info.Pid = -1
		}
		infos = append(infos, info)
	}
	return infos, nil
}

func (m serviceManager) RegisterPassthroughClient(ctx context.Context, fqName, instance string) error {
	if name, ok := m.permitted(ctx, toFind, fqName, instance); ok && instance != "" {
		caller := callerOf(ctx)
		m.locked(func() { m.accept(caller, toFind, fqName, instance, m.addPassthroughClient(caller, name)) })
	}
	return nil
}

func (m serviceManager) RegisterClientCallback(
	ctx context.Context, fqName, instance string, server *base.IBaseProxy, callback *manager12.IClientCallbackProxy,
) (bool, error) {
	defer server.Release()
	defer callback.Release()
	name, ok := m.permitted(ctx, toRegister, fqName, instance)
	if !ok || callback == nil {
		return false, nil
	}
	caller := callerOf(ctx)
	var r *registration
	refused := refuse(registry.OutcomeDenied, "only the process that registered an object may watch its clients")
	m.locked(func() {
		if r = m.owned(caller, name, server.Binder()); r != nil {
			refused = m.watchClients(caller, name, r.node, callback.Binder())
		}
	})
	if refused == nil {
		m.review(r.node)
	}
	return m.accept(caller, toRegister, fqName, instance, refused), nil
}

func (m serviceManager) UnregisterClientCallback(
	_ context.Context, server *base.IBaseProxy, callback *manager12.IClientCallbackProxy,
) (bool, error) {
	defer server.Release()
	defer callback.Release()
	m.mu.Lock()
	defer m.mu.Unlock()
	id := callback.Binder().ID()
	if server != nil {
		n := m.nodes[server.Binder().ID()]
		return n != nil && n.unwatchClients(id), nil
	}
	// A null server stands for all of them.
	found := false
	for _, n := range m.nodes {
		found = n.unwatchClients(id) || found
	}
	return found, nil
}

func (m serviceManager) TryUnregister(ctx context.Context, fqName, instance string, service *base.IBaseProxy) (bool, error) {
	defer service.Release()
	name, ok := m.permitted(ctx, toRegister, fqName, instance)
	if !ok {
		return false, nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.retire(callerOf(ctx), name, service.Binder()), nil
}
