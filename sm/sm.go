// Package sm is the HAL service manager: Android's hwservicemanager as a library.
// halinit serves it as hwbinder's handle 0. Authors of HALs and their clients want
// package hal instead.
//
// A [Manager] implements android.hidl.manager@1.2::IServiceManager. It runs no
// programs: its host tells it which services provide which interfaces and how
// they fare, and it asks the host to start the one that a client wants.
package sm

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/halinit/halinit/hwbinder"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	token "github.com/halinit/halinit/interfaces/token/v1_0"
	"github.com/halinit/halinit/internal/log/throttle"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	manifests "github.com/halinit/halinit/internal/manager/vintf"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/sm/vintf"
)

// defaultIdleTime is how long a lazy HAL may have no clients before it is told.
const defaultIdleTime = 5 * time.Second

// Options connects a [Manager] to its host. Every field may be left out. The
// functions are called concurrently, and never with a lock held.
type Options struct {
	Log *slog.Logger
	// MayFind and MayRegister refuse a user with an error that names the rule, which is
	// logged and shown to the caller. The instance is empty if all of them are meant.
	MayFind, MayRegister func(uid uint32, fqName, instance string) error
	// MayFindAny, if set, says who may get a HAL by the name IBase, as Android's lshal
	// does. That name leads to whichever registered last, past any rule about it.
	MayFindAny func(uid uint32) bool
	// Start starts the service that provides "pkg@1.0::IFoo/instance", as setting
	// ctl.interface_start does. It may block.
	Start func(ctx context.Context, name string) error
	// OnRegister hears the names that an object was registered under, one for each
	// interface that it implements but IBase.
	OnRegister func(names []string)
	// IdleTime says how long a lazy HAL may have no clients before it is told. If it
	// returns no positive time, that is 5 seconds.
	IdleTime func() time.Duration
}

// Manager is a service manager. Its methods are safe for concurrent use, and wait
// for no other process.
type Manager struct {
	options  Options
	log      *throttle.Log
	object   *hwbinder.Binder
	registry *hwbinder.Binder
	ctx      context.Context // ends with Close
	cancel   context.CancelFunc

	// mu guards all that follows and all that it leads to. No call to another
	// process and no function of Options runs under it.
	mu          sync.Mutex
	manifest    *manifests.Manifest
	enforced    bool                                     // the root has a manifest
	entries     map[fqname.Name]map[string]*registration // by interface, then instance
	nodes       map[hwbinder.ID]*node
	listeners   listeners
	providers   providers
	wants       map[fqname.Name]*want
	passthrough passthroughClients
	usage       usage
	chainCalls  int // handlers that wait for interfaceChain
}

// New returns a manager that has itself and ITokenManager registered, and no manifest.
func New(options Options) *Manager {
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	m := &Manager{
		options:     options,
		log:         throttle.New(options.Log),
		manifest:    &manifests.Manifest{},
		entries:     map[fqname.Name]map[string]*registration{},
		nodes:       map[hwbinder.ID]*node{},
		listeners:   newListeners(),
		wants:       map[fqname.Name]*want{},
		passthrough: passthroughClients{},
		usage:       usage{},
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	self := manager12.NewIServiceManager(serviceManager{m})
	m.object = self.Binder()
	m.registry = registry.NewIRegistry(&registryService{Manager: m}).Binder()
	m.addBuiltin(m.object)
	m.addBuiltin(token.NewITokenManager(newTokenManager(m)).Binder())
	return m
}

// Object returns the IServiceManager, for a driver to serve as its context object.
func (m *Manager) Object() *hwbinder.Binder { return m.object }

// Configure sets the manifest, which is enforced if it has any files, and all the
// services that the host has. Either may be nil. What is registered stays so.
func (m *Manager) Configure(manifest *vintf.Manifest, services []Service) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if manifest == nil {
		manifest = &vintf.Manifest{}
	}
	m.manifest = (*manifests.Manifest)(manifest)
	m.enforced = len(m.manifest.Files()) > 0
	m.setProviders(services)
}

// Close lets go of every object, and logs the counts that are outstanding.
func (m *Manager) Close() {
	m.cancel()
	defer m.log.Flush()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, n := range m.nodes {
		m.removeNode(n)
	}
	for _, w := range m.wants {
		m.settle(w, nil, "halinit is shutting down")
	}
	for _, subscriptions := range m.listeners.byObject {
		for _, s := range subscriptions {
			s.end()
		}
	}
}

// warn logs something that a caller can make happen again and again.
func (m *Manager) warn(message, hal, reason string, caller peer.Cred) {
	m.log.Note(caller, throttle.Event{Level: slog.LevelWarn, Message: message, HAL: hal, Reason: reason})
}

// locked runs f under the lock, which not even a panic leaves held.
func (m *Manager) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}
