package propserver

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/halinit/halinit/internal/prop/proprule"
	"github.com/halinit/halinit/internal/prop/saved"
)

// disk orders the writes to the saved file. Whoever gets the turn saves every set
// that is waiting by then, so that one thread at most is ever blocked on the disk,
// and a set waits for two writes at most, however many others there are.
type disk struct {
	file saved.File

	queueMu sync.Mutex
	queue   []*pendingSet

	turn   sync.Mutex   // taken before Store.mu
	values saved.Values // what the file holds; nil until it has been read
	loaded bool
}

// pendingSet is a set on its way to the disk. The turn guards its outcome.
type pendingSet struct {
	name, value string
	done        bool
	err         error
}

// stageable reports whether next_boot.NAME may set that name. The others would
// act, or speak for halinit, at every boot with no caller to answer for it.
func stageable(name string) bool {
	return !proprule.Control(name) && name != proprule.PowerControl &&
		!strings.HasPrefix(name, proprule.StatePrefix) && !strings.HasPrefix(name, proprule.StagedPrefix)
}

// LoadPersistent sets the saved properties, and then ro.persistent_properties.ready.
// From then on, persistent properties are saved. It waits for the disk. Trouble
// with the file is logged and does not hold up the boot. Later calls do nothing.
func (s *Store) LoadPersistent() {
	s.disk.turn.Lock()
	defer s.disk.turn.Unlock()
	if s.disk.loaded {
		return
	}
	s.disk.loaded = true
	if s.runtime != "" {
		s.restore()
	}
	if err := s.Set("ro.persistent_properties.ready", "true"); err != nil {
		s.log.Warn("cannot announce the persistent properties", "error", err)
	}
}

func (s *Store) restore() {
	if err := s.readFile(); err != nil {
		s.log.Error("cannot load persistent properties", "error", err)
	}
	values, staged := unstage(s.disk.values)
	if staged {
		kept := maps.Clone(values)
		maps.DeleteFunc(kept, func(name, _ string) bool { return !proprule.Persistent(name) })
		if err := s.writeFile(kept); err != nil {
			s.log.Warn("next_boot.* properties will be applied again at the next boot", "error", err)
		}
	}
	// From here on a client's set is saved. It waits for the turn, so it lands on top of these.
	s.mu.Lock()
	s.saving = true
	s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if err := s.restoreValue(name, values[name]); err != nil {
			s.log.Warn("ignoring a saved property", "name", name, "error", err)
		}
	}
}

func (s *Store) restoreValue(name, value string) error {
	if err := s.check(name, value); err != nil {
		return err
	}
	// Clients wrote these, so they count as root's and stay out of halinit's own share.
	unpublished, err := s.admit(setter{}, name, value)
	if !unpublished {
		return err
	}
	return s.publishSaved(name, value)
}

// unstage gives each next_boot.NAME's value to NAME.
func unstage(stored saved.Values) (values saved.Values, staged bool) {
	values = maps.Clone(stored)
	for name, value := range stored {
		if target, ok := strings.CutPrefix(name, proprule.StagedPrefix); ok {
			staged = true
			delete(values, name)
			if stageable(target) {
				values[target] = value
			}
		}
	}
	return values, staged
}

// save writes an admitted value to the disk and then publishes it.
func (s *Store) save(name, value string) error {
	d, set := &s.disk, &pendingSet{name: name, value: value}
	d.queueMu.Lock()
	d.queue = append(d.queue, set)
	d.queueMu.Unlock()

	d.turn.Lock()
	defer d.turn.Unlock()
	if !set.done {
		d.queueMu.Lock()
		batch := d.queue
		d.queue = nil
		d.queueMu.Unlock()
		s.commit(batch)
	}
	if !set.done {
		return errors.New("an internal error interrupted the save")
	}
	return set.err
}

func (s *Store) commit(batch []*pendingSet) {
	// A file that could not be read at boot must not be replaced unread.
	err := s.readFile()
	if err == nil {
		values := maps.Clone(s.disk.values)
		for _, set := range batch {
			values[set.name] = set.value
		}
		err = s.writeFile(values)
	}
	if err != nil {
		err = fmt.Errorf("it could not be saved: %w%s", err, stateAdvice(err))
	}
	for _, set := range batch {
		if set.err = err; err == nil {
			set.err = s.publishSaved(set.name, set.value)
		}
		set.done = true
	}
}

func stateAdvice(err error) string {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.ENOTDIR) {
		return "; start halinit with HALINIT_STATE_DIR set to a writable folder"
	}
	return ""
}

func (s *Store) publishSaved(name, value string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.publish(name, value)
}

// readFile reads the saved file, unless that was done before.
func (s *Store) readFile() error {
	if s.disk.values != nil {
		return nil
	}
	values, err := s.disk.file.Load()
	if damage, ok := errors.AsType[*saved.DamageError](err); ok {
		s.log.Error("the file of persistent properties is damaged; it was set aside",
			"file", damage.MovedTo, "error", damage.Cause)
		values, err = saved.Values{}, nil
	}
	s.disk.values = values
	return err
}

func (s *Store) writeFile(values saved.Values) error {
	err := s.disk.file.Save(values)
	if err == nil {
		s.disk.values = values
	}
	return err
}
