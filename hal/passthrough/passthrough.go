// Package passthrough loads a HAL's implementation into the calling process.
//
// An implementation is a Go plugin named PACKAGE@VERSION-impl*.so in one of
// Android's lib64/hw folders, below $HALINIT_ROOT if that is set. For each
// interface IFoo it exports a [Fetch] function named HIDL_FETCH_IFoo. Android's
// own C++ libraries cannot be loaded.
//
// A client that imports this package, if only for its side effect, gets HALs that
// the manifest declares as passthrough from the usual GetIFoo. A service that only
// puts a library behind hwbinder needs nothing but [Main].
//
// Loading a plugin takes a program built with cgo, by the same Go release, with
// the same flags and from the same sources as the plugin. [Link] takes none of that.
package passthrough

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strings"
	"sync"

	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hal/internal/link"
	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/properties"
)

func init() { link.LoadPassthrough = load }

// Fetch returns a new object for an instance of one interface, such as
// foo.NewIFoo(impl).Binder(). It returns nil and no error if it has no such instance.
type Fetch = func(instance string) (*hwbinder.Binder, error)

var linked = struct {
	sync.Mutex
	fetches map[string]Fetch
}{fetches: map[string]Fetch{}}

// Link makes an implementation that is compiled into this program stand in for the
// library of the interface with that descriptor. It is tried before any file.
func Link(descriptor string, fetch Fetch) {
	linked.Lock()
	defer linked.Unlock()
	linked.fetches[descriptor] = fetch
}

// Load returns an instance of the interface with that descriptor from the first
// library that has it, whatever the manifest says. If none has, the error matches
// [hal.ErrUnavailable] and says what was found in each place.
func Load(ctx context.Context, descriptor, instance string) (*base.IBaseProxy, error) {
	service, err := load(ctx, descriptor, instance)
	if err != nil {
		return nil, fmt.Errorf("cannot load %s/%s: %w", descriptor, instance, err)
	}
	return service, nil
}

// Main is the whole main function of a service that loads instances of an interface
// and serves them over hwbinder. With none named, it serves "default". It returns
// when the process is told to stop, and exits with status 1 if it fails.
func Main(descriptor string, instances ...string) {
	if len(instances) == 0 {
		instances = []string{"default"}
	}
	if err := serve(context.Background(), descriptor, instances); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func serve(ctx context.Context, descriptor string, instances []string) error {
	for _, instance := range instances {
		service, err := Load(ctx, descriptor, instance)
		if err != nil {
			return err
		}
		if err := hal.Register(ctx, instance, service); err != nil {
			return err
		}
	}
	return hal.Serve(ctx)
}

// search looks for one instance, and remembers why each place did not have it.
type search struct {
	descriptor, instance string
	prefix, symbol       string
	root                 rootfs.Root
	misses               []error
}

func load(ctx context.Context, descriptor, instance string) (*base.IBaseProxy, error) {
	pkg, name, _ := strings.Cut(descriptor, "::")
	if name == "" || !strings.Contains(pkg, "@") {
		return nil, errors.New("expected a descriptor such as android.hardware.light@2.0::ILight")
	}
	root, err := rootfs.FromEnv()
	if err != nil {
		return nil, err
	}
	s := &search{descriptor: descriptor, instance: instance, prefix: pkg + "-impl", symbol: "HIDL_FETCH_" + name, root: root}

	linked.Lock()
	fetch := linked.fetches[descriptor]
	linked.Unlock()
	if fetch != nil {
		if service := s.try(ctx, "the linked-in implementation", fetch); service != nil {
			return service, nil
		}
	}
	for _, dir := range folders() {
		if service := s.searchFolder(ctx, dir); service != nil {
			return service, nil
		}
	}
	return nil, s
}

// folders lists where libraries are, in Android's order.
func folders() []string {
	vndk := "/system/lib64/vndk-sp"
	if client, err := properties.Open(); err == nil {
		defer client.Close()
		if version := client.Get("ro.vndk.version"); version != "" && version != "current" && !strings.Contains(version, "/") {
			vndk += "-" + version
		}
	}
	return []string{"/odm/lib64/hw", "/vendor/lib64/hw", vndk + "/hw", "/system/lib64/hw"}
}

func (s *search) searchFolder(ctx context.Context, dir string) *base.IBaseProxy {
	entries, err := s.root.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.miss(s.root.Path(dir), errors.Unwrap(err))
		return nil
	}
	found := false
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), s.prefix) || path.Ext(entry.Name()) != ".so" {
			continue
		}
		found = true
		library := path.Join(dir, entry.Name())
		if fetch, err := openLibrary(s.root, library, s.symbol); err != nil {
			s.miss(s.root.Path(library), err)
		} else if service := s.try(ctx, s.root.Path(library), fetch); service != nil {
			return service
		}
	}
	if !found {
		s.miss(s.root.Path(dir), fmt.Errorf("no %s*.so", s.prefix))
	}
	return nil
}

func (s *search) try(ctx context.Context, place string, fetch Fetch) *base.IBaseProxy {
	object, err := fetch(s.instance)
	switch {
	case err != nil:
		err = fmt.Errorf("%s failed: %w", s.symbol, err)
	case object == nil:
		err = fmt.Errorf("%s has no instance %q", s.symbol, s.instance)
	default:
		defer object.Release()
		var checked *hwbinder.Binder
		if checked, err = base.Cast(ctx, object, s.descriptor); err == nil {
			return base.AsIBase(checked)
		}
		err = fmt.Errorf("%s returned the wrong object: %w", s.symbol, err)
	}
	s.miss(place, err)
	return nil
}

func (s *search) miss(place string, why error) {
	s.misses = append(s.misses, fmt.Errorf("%s: %w", place, why))
}

// Error makes a search that found nothing the report of that.
func (s *search) Error() string {
	var text strings.Builder
	text.WriteString("no passthrough library provides it; searched:")
	for _, miss := range s.misses {
		fmt.Fprint(&text, "\n  ", miss)
	}
	if s.root.IsReal() {
		fmt.Fprintf(&text, "\nif halinit runs with --root, set %s to that folder", rootfs.EnvVar)
	}
	return text.String()
}

func (s *search) Unwrap() []error { return append([]error{hal.ErrUnavailable}, s.misses...) }
