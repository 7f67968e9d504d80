package propserver

import (
	"errors"
	"io/fs"
	"os"

	"github.com/halinit/halinit/internal/sys/rundir"
)

// publishContexts lets getprop read labels and types. Without any there is no file.
func (s *Store) publishContexts() error {
	path := s.runtime.Path(rundir.PropertyContexts)
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	text := s.types.String()
	if text == "" {
		return nil
	}
	return errors.Join(os.WriteFile(path, []byte(text), 0o644), os.Chmod(path, 0o644))
}
