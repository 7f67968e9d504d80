package builtin

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/supervisor/internal/inode"
)

// copyChunk is the most that one write carries. It is above what any file in /sys
// takes, and those want their value in one piece.
const copyChunk = 128 << 10

// open opens a file such that the end of ctx interrupts its reads and writes.
// For a FIFO's reader it waits.
func (r *Runner) open(ctx context.Context, path string, flag int) (*os.File, error) {
	var file *os.File
	var openErr error
	err := poll(ctx, func() bool {
		file, openErr = r.Root.OpenFile(path, flag|unix.O_NONBLOCK|unix.O_NOCTTY, 0o600)
		return !errors.Is(openErr, unix.ENXIO) || !r.is(path, fs.ModeNamedPipe)
	})
	switch {
	case err != nil:
		return nil, err
	case errors.Is(openErr, unix.ELOOP) && r.is(path, fs.ModeSymlink):
		return nil, &fs.PathError{Op: "open", Path: r.Root.Path(path), Err: inode.ErrSymlink}
	case openErr != nil:
		return nil, openErr
	}
	context.AfterFunc(ctx, func() { _ = file.SetDeadline(time.Now()) }) // Not every file has deadlines, or is still open.
	return file, nil
}

func (r *Runner) is(path string, kind fs.FileMode) bool {
	info, err := r.Root.Lstat(path)
	return err == nil && info.Mode().Type() == kind
}

func (r *Runner) create(ctx context.Context, path string) (*os.File, error) {
	return r.open(ctx, path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC|unix.O_NOFOLLOW)
}

func (r *Runner) write(ctx context.Context, args []string) error {
	file, err := r.create(ctx, args[0])
	if err != nil {
		return err
	}
	_, err = file.WriteString(args[1])
	return joinErrors([]error{err, file.Close()})
}

func (r *Runner) copy(ctx context.Context, args []string) error {
	return r.transfer(ctx, args[0], args[1], func(data []byte, atEOF bool) (int, []byte, error) {
		if len(data) == 0 || len(data) < copyChunk && !atEOF {
			return 0, nil, nil
		}
		return len(data), data, nil
	})
}

// copyPerLine leaves out the newlines, as Android does: it is for files such as a cgroup's tasks.
func (r *Runner) copyPerLine(ctx context.Context, args []string) error {
	return r.transfer(ctx, args[0], args[1], bufio.ScanLines)
}

// transfer makes one write of each piece that split finds in the source.
func (r *Runner) transfer(ctx context.Context, from, to string, split bufio.SplitFunc) error {
	source, err := r.open(ctx, from, os.O_RDONLY|unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	defer source.Close()
	info, err := source.Stat()
	if err != nil {
		return err
	}
	if info.IsDir() {
		return fmt.Errorf("%s is a folder", source.Name())
	}
	if info.Mode()&0o022 != 0 {
		return fmt.Errorf("%s is not trusted, as its group or others can write to it; try chmod go-w", source.Name())
	}
	if existing, err := r.Root.Lstat(to); err == nil && os.SameFile(info, existing) {
		return fmt.Errorf("%s and %s are the same file", source.Name(), r.Root.Path(to))
	}
	target, err := r.create(ctx, to)
	if err != nil {
		return err
	}
	pieces := bufio.NewScanner(source)
	pieces.Buffer(nil, copyChunk)
	pieces.Split(split)
	for err == nil && ctx.Err() == nil && pieces.Scan() {
		if piece := pieces.Bytes(); len(piece) > 0 {
			_, err = target.Write(piece)
		}
	}
	return joinErrors([]error{err, context.Cause(ctx), pieces.Err(), target.Close()})
}

func (r *Runner) readahead(ctx context.Context, args []string) error {
	info, err := r.Root.Stat(args[0])
	if err != nil {
		return err
	}
	return r.preload(ctx, args[0], info.Mode().Type(), len(args) > 1)
}

func (r *Runner) preload(ctx context.Context, path string, kind fs.FileMode, fully bool) error {
	if kind.IsDir() {
		entries, err := r.Root.ReadDir(path)
		for _, entry := range entries {
			// The first failure is reported, and the other files still get their turn.
			if failure := r.preload(ctx, filepath.Join(path, entry.Name()), entry.Type(), fully); err == nil {
				err = failure
			}
		}
		return err
	}
	if !kind.IsRegular() || ctx.Err() != nil {
		return context.Cause(ctx)
	}
	file, err := r.Root.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if fully {
		_, err = io.Copy(io.Discard, file)
		return err
	}
	return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_WILLNEED)
}
