package main

import (
	"context"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	v10 "github.com/halinit/halinit/examples/hals/wifi/supplicant/android.hardware.wifi.supplicant/v1_0"
)

var (
	success      = v10.SupplicantStatus{}
	badArguments = v10.SupplicantStatus{Code: v10.SupplicantStatusCodeFailureArgsInvalid}
	ifaceGone    = v10.SupplicantStatus{Code: v10.SupplicantStatusCodeFailureIfaceInvalid}
	ifaceUnknown = v10.SupplicantStatus{Code: v10.SupplicantStatusCodeFailureIfaceUnknown}
	ifaceExists  = v10.SupplicantStatus{Code: v10.SupplicantStatusCodeFailureIfaceExists}
)

// supplicant is an ISupplicant. Its hardware is a folder for each network interface.
type supplicant struct {
	dir  string
	exit func()

	mu        sync.Mutex
	ifaces    []*iface
	listeners map[*v10.ISupplicantCallbackProxy]bool
	debug     debugParams
}

type debugParams struct {
	level           v10.ISupplicantDebugLevel
	timestamp, keys bool
}

func newSupplicant(dir string, exit func()) *supplicant {
	return &supplicant{
		dir:       dir,
		exit:      exit,
		listeners: map[*v10.ISupplicantCallbackProxy]bool{},
		debug:     debugParams{level: v10.ISupplicantDebugLevelInfo},
	}
}

func (s *supplicant) GetInterface(_ context.Context, info v10.ISupplicantIfaceInfo) (v10.SupplicantStatus, *v10.ISupplicantIfaceProxy, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := s.index(info.Name); i >= 0 {
		return success, v10.NewISupplicantIface(s.ifaces[i]), nil
	}
	return ifaceUnknown, nil, nil
}

func (s *supplicant) ListInterfaces(context.Context) (v10.SupplicantStatus, []v10.ISupplicantIfaceInfo, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var all []v10.ISupplicantIfaceInfo
	for _, each := range s.ifaces {
		all = append(all, each.info)
	}
	return success, all, nil
}

func (s *supplicant) RegisterCallback(_ context.Context, listener *v10.ISupplicantCallbackProxy) (v10.SupplicantStatus, error) {
	if listener == nil {
		return badArguments, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners[listener] = true
	listener.OnDeath(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.listeners, listener)
		listener.Release()
	})
	return success, nil
}

func (s *supplicant) SetDebugParams(_ context.Context, level v10.ISupplicantDebugLevel, timestamp, keys bool) (v10.SupplicantStatus, error) {
	if level > v10.ISupplicantDebugLevelError {
		return badArguments, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.debug = debugParams{level, timestamp, keys}
	return success, nil
}

func (s *supplicant) GetDebugLevel(context.Context) (v10.ISupplicantDebugLevel, error) {
	return s.debugParams().level, nil
}

func (s *supplicant) IsDebugShowTimestampEnabled(context.Context) (bool, error) {
	return s.debugParams().timestamp, nil
}

func (s *supplicant) IsDebugShowKeysEnabled(context.Context) (bool, error) {
	return s.debugParams().keys, nil
}

// SetConcurrencyPriority has nothing to decide, since these interfaces share no radio.
func (s *supplicant) SetConcurrencyPriority(_ context.Context, kind v10.IfaceType) (v10.SupplicantStatus, error) {
	if kind > v10.IfaceTypeP2p {
		return badArguments, nil
	}
	return success, nil
}

func (s *supplicant) AddInterface(ctx context.Context, info v10.ISupplicantIfaceInfo) (v10.SupplicantStatus, *v10.ISupplicantIfaceProxy, error) {
	entries, _ := os.ReadDir(s.dir) // With no folder there is no hardware.
	if !slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return entry.Name() == info.Name }) {
		return v10.SupplicantStatus{Code: badArguments.Code, DebugMessage: "no such interface in " + s.dir}, nil, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := s.index(info.Name); i >= 0 {
		return ifaceExists, v10.NewISupplicantIface(s.ifaces[i]), nil
	}
	added := &iface{info: info}
	s.ifaces = append(s.ifaces, added)
	for listener := range s.listeners {
		_ = listener.OnInterfaceCreated(ctx, info.Name) // One listener's trouble is not the caller's.
	}
	return success, v10.NewISupplicantIface(added), nil
}

func (s *supplicant) RemoveInterface(ctx context.Context, info v10.ISupplicantIfaceInfo) (v10.SupplicantStatus, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.index(info.Name)
	if i < 0 {
		return ifaceUnknown, nil
	}
	s.ifaces[i].removed.Store(true)
	s.ifaces = slices.Delete(s.ifaces, i, i+1)
	for listener := range s.listeners {
		_ = listener.OnInterfaceRemoved(ctx, info.Name)
	}
	return success, nil
}

func (s *supplicant) Terminate(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for listener := range s.listeners {
		_ = listener.OnTerminating(ctx)
	}
	s.exit()
	return nil
}

func (s *supplicant) debugParams() debugParams {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.debug
}

func (s *supplicant) index(name string) int {
	return slices.IndexFunc(s.ifaces, func(each *iface) bool { return each.info.Name == name })
}

// iface is an ISupplicantIface. A client may still hold it after it has been removed.
type iface struct {
	info    v10.ISupplicantIfaceInfo
	removed atomic.Bool
}

func (i *iface) GetName(context.Context) (v10.SupplicantStatus, string, error) {
	if i.removed.Load() {
		return ifaceGone, "", nil
	}
	return success, i.info.Name, nil
}

func (i *iface) GetType(context.Context) (v10.SupplicantStatus, v10.IfaceType, error) {
	if i.removed.Load() {
		return ifaceGone, 0, nil
	}
	return success, i.info.Type, nil
}
