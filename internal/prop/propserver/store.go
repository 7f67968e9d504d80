// Package propserver is the side of the property system that runs inside halinit:
// a [Store] that owns the shared memory and the saved file, and a [Server] that
// takes sets from other processes. Those use package properties.
package propserver

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"sync"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/prop/lifeline"
	"github.com/halinit/halinit/internal/prop/saved"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/text/proprule"
)

var errClosed = errors.New("halinit is shutting down")

// StoreOptions configures a [Store]. The zero value gives one that lives in
// private memory and touches no file.
type StoreOptions struct {
	// Runtime is the runtime folder, where clients find the properties. Without
	// one, nothing is shared and nothing is saved.
	Runtime rundir.Dir
	// Root stands in for "/".
	Root rootfs.Root
	// StateDir is the host's path of the folder for persistent properties.
	// The default is /data/property below Root.
	StateDir string
	// Initial holds the properties that are set from the start.
	Initial map[string]string
	// Types restricts values, as property_contexts does.
	Types  *proprule.Types
	Logger *slog.Logger
}

// Store holds the properties and applies their rules. It is safe for concurrent use.
type Store struct {
	runtime rundir.Dir
	root    rootfs.Root
	types   *proprule.Types
	log     *slog.Logger
	line    *lifeline.Holder // nil without a runtime folder
	disk    disk

	mu        sync.Mutex
	area      *area.Writer   // read without the lock
	mirrors   []*area.Writer // copies for Android's libc
	usage     map[uint32]*usage
	observers []func(name, value string)
	loaded    bool // the persistent properties
	closed    bool
}

// NewStore makes a store, in place of any that a dead instance left in the runtime folder.
func NewStore(options StoreOptions) (*Store, error) {
	s := &Store{
		runtime: options.Runtime,
		root:    options.Root,
		types:   options.Types,
		log:     cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
		usage:   map[uint32]*usage{},
	}
	s.disk.file = saved.File{Dir: options.StateDir, Log: s.log}
	if options.StateDir == "" {
		s.disk.file.Root, s.disk.file.Dir = options.Root, "/data/property"
		s.disk.fleeting = options.Root.ChrootDir() != ""
	}
	if err := s.createArea(); err != nil {
		return nil, fmt.Errorf("cannot share properties: %w", err)
	}
	// Android's libc looks here to choose a protocol, so no type may stand in the way.
	const protocolProperty = "ro.property_service.version"
	_, err := s.admit(setter{internal: true}, protocolProperty, "2")
	for name, value := range options.Initial {
		if err == nil && name != protocolProperty {
			err = s.Set(name, value)
		}
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) createArea() (err error) {
	if s.runtime == "" {
		s.area, err = area.NewPrivate()
		return err
	}
	if err := s.publishContexts(); err != nil {
		return err
	}
	path := s.runtime.Path(rundir.PropertyArea)
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if s.area, err = area.Create(path); err != nil {
		return err
	}
	if s.line, err = lifeline.Hold(s.runtime); err != nil {
		return errors.Join(err, s.area.Close())
	}
	return nil
}

// Close refuses further sets and tells waiting clients that halinit has ended.
// The values can still be read.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	errs := []error{s.area.Close()}
	if s.line != nil {
		errs = append(errs, s.line.Close())
	}
	return errors.Join(errs...)
}

// Get returns the value of a property, or "" if it is not set. It never blocks.
func (s *Store) Get(name string) string {
	value, _ := s.area.Lookup(name)
	return value
}

// All returns a copy of every property.
func (s *Store) All() map[string]string { return s.area.All() }

// OnChange has observe called for every later successful set, in order, even if
// the value stays the same. It runs with the store locked, so it must return at
// once and must not set a property.
func (s *Store) OnChange(observe func(name, value string)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.observers = append(s.observers, observe)
}

// Set sets a property on halinit's own behalf. It returns at once, except for
// next_boot.*, and persist.* after [Store.LoadPersistent]: those change only when
// they are on disk, and not at all if they cannot be saved.
func (s *Store) Set(name, value string) error {
	if err := s.set(setter{internal: true}, name, value); err != nil {
		return proprule.SetError(name, err)
	}
	return nil
}

func (s *Store) set(by setter, name, value string) error {
	if err := s.check(name, value); err != nil {
		return err
	}
	save, err := s.admit(by, name, value)
	if !save {
		return err
	}
	return s.save(by, name, value)
}

// check applies the rules that do not depend on what is stored.
func (s *Store) check(name, value string) error {
	if err := proprule.Check(name, value); err != nil {
		return err
	}
	if proprule.Control(name) {
		return fmt.Errorf("%w: ctl.* properties are requests from clients; use start, stop or restart", proprule.ErrInvalidName)
	}
	if name == proprule.PowerControl {
		if verb, _, _ := strings.Cut(value, ","); value != "" && verb != "shutdown" && verb != "reboot" {
			return fmt.Errorf("%w: expected shutdown[,REASON] or reboot[,TARGET], found %q", proprule.ErrInvalidValue, value)
		}
	}
	if target, staged := strings.CutPrefix(name, proprule.StagedPrefix); staged {
		if !stageable(target) {
			return fmt.Errorf("%w: %s cannot be put off until the next boot", proprule.ErrInvalidName, target)
		}
		name = target
	}
	return s.types.Check(name, value)
}

// admit finds room for a value, and publishes it unless it has to be saved first.
func (s *Store) admit(by setter, name, value string) (save bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.makeRoom(by, name, value); err != nil {
		return false, err
	}
	if s.mustSave(by, name) {
		return true, nil
	}
	return false, s.publish(name, value)
}

// makeRoom makes sure that a value can be published. The caller holds the lock.
func (s *Store) makeRoom(by setter, name, value string) error {
	switch {
	case s.closed:
		return errClosed
	case !s.area.Has(name):
		return s.reserve(by, name, value)
	case proprule.ReadOnly(name):
		return fmt.Errorf("%w: ro.* properties are set only once, and this one is already %.100q",
			proprule.ErrReadOnly, s.Get(name))
	}
	return nil
}

// publish shows a value to readers and observers. The caller holds the lock.
func (s *Store) publish(name, value string) error {
	if s.closed {
		return errClosed
	}
	for _, mirror := range s.mirrors {
		if err := mirror.Set(name, value); err != nil {
			s.log.Warn("a property is missing from the copy that Android's libc reads", "name", name, "error", err)
		}
	}
	if err := s.area.Set(name, value); err != nil {
		return err
	}
	for _, observe := range s.observers {
		observe(name, value)
	}
	return nil
}
