// Package proptest runs a property service inside a test.
package proptest

import (
	"cmp"
	"log/slog"
	"sync"
	"testing"

	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/properties"
)

// Service is a store, its server and a client of both.
type Service struct {
	Dir    rundir.Dir
	Store  *propserver.Store
	Client *properties.Client
	Log    testkit.Buffer
	// Stop ends the service, as the end of the test does.
	Stop func()
}

// Start starts a service. Folders that the options leave out are temporary ones.
func Start(tb testing.TB, store propserver.StoreOptions, server propserver.ServerOptions) *Service {
	tb.Helper()
	s := &Service{Dir: cmp.Or(store.Runtime, rundir.Dir(testkit.TempDir(tb)))}
	store.Runtime, store.Logger = s.Dir, slog.New(slog.NewTextHandler(&s.Log, nil))
	if store.Root.IsReal() && store.StateDir == "" {
		store.StateDir = tb.TempDir()
	}
	var err error
	s.Store, err = propserver.NewStore(store)
	testkit.Must(tb, err)
	running, err := propserver.Serve(s.Store, server)
	testkit.Must(tb, err)
	s.Client, err = properties.OpenDir(string(s.Dir))
	testkit.Must(tb, err)
	s.Stop = sync.OnceFunc(func() {
		testkit.Must(tb, running.Close())
		testkit.Must(tb, s.Store.Close())
	})
	tb.Cleanup(func() {
		s.Client.Close()
		s.Stop()
	})
	return s
}

// Plain starts a service with no options.
func Plain(tb testing.TB) *Service {
	tb.Helper()
	return Start(tb, propserver.StoreOptions{}, propserver.ServerOptions{})
}
