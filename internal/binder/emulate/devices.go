package emulate

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/trap"
)

const (
	hidlDevice = "hwbinder"
	// Folder is where the devices are, in the runtime folder.
	Folder = "dev"
)

// Names are those of the devices.
var Names = [...]string{hidlDevice, "binder", "vndbinder"}

// deviceFiles are what has been made. A device is a FIFO, so that opening it needs no trap.
type deviceFiles []string

// make returns the identities of a device's files.
func (f *deviceFiles) make(config Config, name string) ([]trap.FileID, error) {
	folder := config.Runtime.Path(Folder)
	if !slices.Contains(*f, folder) {
		if err := errors.Join(os.RemoveAll(folder), os.Mkdir(folder, 0o755), os.Chmod(folder, 0o755)); err != nil {
			return nil, err
		}
		*f = append(*f, folder)
	}
	id, err := f.makeFIFO(filepath.Join(folder, name))
	if err != nil || !config.InDev {
		return []trap.FileID{id}, err
	}
	path := filepath.Join("/dev", name)
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeNamedPipe {
		_ = os.Remove(path) // An earlier run has left it. Making the new one says if this failed.
	}
	inDev, err := f.makeFIFO(path)
	if err != nil {
		config.Log.Warn("programs will not find the emulated binder device in its usual place", "path", path, "only at", folder, "cause", err)
		return []trap.FileID{id}, nil
	}
	return []trap.FileID{id, inDev}, nil
}

func (f *deviceFiles) makeFIFO(path string) (trap.FileID, error) {
	if err := unix.Mkfifo(path, 0o666); err != nil {
		return trap.FileID{}, &fs.PathError{Op: "mkfifo", Path: path, Err: err}
	}
	*f = append(*f, path)
	if err := os.Chmod(path, 0o666); err != nil {
		return trap.FileID{}, err
	}
	return trap.IDOf(unix.AT_FDCWD, path)
}

func (f *deviceFiles) remove() (err error) {
	for _, path := range slices.Backward(*f) {
		if failure := os.Remove(path); !errors.Is(failure, fs.ErrNotExist) {
			err = errors.Join(err, failure)
		}
	}
	return err
}
