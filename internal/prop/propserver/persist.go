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

	"github.com/halinit/halinit/internal/prop/saved"
	"github.com/halinit/halinit/internal/text/proprule"
)

// disk orders the writes to the saved file. Whoever gets the turn saves every set
// that is waiting by then, so that one thread at most is ever blocked on the disk,
// and a set waits for two writes at most, however many others there are.
type disk struct {
	queueMu sync.Mutex
	queue   []*pendingSet

	turn sync.Mutex // taken before Store.mu
	file saved.File
	// fleeting is set until the user has been told that the file is only in memory.
	fleeting bool
}

// pendingSet is a set on its way to the disk. The turn guards its outcome.
type pendingSet struct {
	by          setter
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

// mustSave reports whether a set goes to the disk first. What an rc file gives a
// persist.* property before the load is only a default, as on Android. A client
// cannot tell how far the boot has come, so what it is promised always holds.
// The caller holds the lock.
func (s *Store) mustSave(by setter, name string) bool {
	isDefault := by.internal && !s.loaded && strings.HasPrefix(name, proprule.PersistPrefix)
	return s.runtime != "" && proprule.Persistent(name) && !isDefault
}

// LoadPersistent sets the saved properties, and then ro.persistent_properties.ready.
// It waits for the disk. Trouble with the file is logged and does not hold up the
// boot. Later calls do nothing.
func (s *Store) LoadPersistent() {
	// A set that comes meanwhile waits for the turn, so it lands on top of the saved value.
	s.disk.turn.Lock()
	defer s.disk.turn.Unlock()
	s.mu.Lock()
	again := s.loaded
	s.loaded = true
	s.mu.Unlock()
	if again {
		return
	}
	if s.runtime != "" {
		s.restore()
	}
	if err := s.Set("ro.persistent_properties.ready", "true"); err != nil {
		s.log.Warn("cannot announce the persistent properties", "error", err)
	}
}

func (s *Store) restore() {
	contents, err := s.disk.file.Load()
	if err != nil {
		s.log.Error("cannot load persistent properties", "error", err)
	}
	if s.unstage(contents) {
		err := s.disk.file.Update(func(current saved.Contents) {
			s.unstage(current)
			contents = current.Clone()
			maps.DeleteFunc(current.Values, func(name, _ string) bool { return !proprule.Persistent(name) })
		})
		if err != nil {
			s.log.Warn("next_boot.* properties will be applied again at the next boot", "error", err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(contents.Values)) {
		if err := s.restoreValue(contents.Owners[name], name, contents.Values[name]); err != nil {
			s.log.Warn("ignoring a saved property", "name", name, "error", err)
		}
	}
}

// restoreValue charges a property to its owner, or else to root: clients wrote
// these, so they stay out of halinit's own share.
func (s *Store) restoreValue(owner uint32, name, value string) error {
	if err := s.check(name, value); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.makeRoom(setter{uid: owner, earlierBoot: true}, name, value); err != nil {
		return err
	}
	return s.publish(name, value)
}

// unstage gives NAME the value of each next_boot.NAME that an earlier boot left,
// and reports whether there were any.
func (s *Store) unstage(contents saved.Contents) (staged bool) {
	for _, name := range slices.Collect(maps.Keys(contents.Values)) {
		target, ok := strings.CutPrefix(name, proprule.StagedPrefix)
		if !ok {
			continue
		}
		if _, thisBoot := s.area.Lookup(name); thisBoot {
			continue
		}
		staged = true
		if stageable(target) {
			contents.Values[target] = contents.Values[name]
		}
		if owner, ok := contents.Owners[name]; ok && strings.HasPrefix(target, proprule.PersistPrefix) {
			contents.Owners[target] = owner
		}
		delete(contents.Values, name)
		delete(contents.Owners, name)
	}
	return staged
}

// save writes an admitted value to the disk and then publishes it.
func (s *Store) save(by setter, name, value string) error {
	d, set := &s.disk, &pendingSet{by: by, name: name, value: value}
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
	if s.disk.fleeting {
		s.disk.fleeting = false
		s.log.Warn("under --chroot persistent properties are lost at exit; to keep them, set HALINIT_STATE_DIR to a folder of the host")
	}
	err := s.disk.file.Update(func(contents saved.Contents) {
		size := contents.Values.Size()
		for _, set := range batch {
			if _, exists := contents.Values[set.name]; !exists && set.by.limited() {
				if size+len(set.name) > maxSavedByUsers {
					set.err = errSavedFull
					continue
				}
				size += len(set.name)
				contents.Owners[set.name] = set.by.uid
			}
			contents.Values[set.name] = set.value
		}
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, set := range batch {
		if err != nil {
			set.err = fmt.Errorf("it could not be saved: %w%s", err, stateAdvice(err))
		} else if set.err == nil {
			set.err = s.publish(set.name, set.value)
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
