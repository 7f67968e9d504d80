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
	"syscall"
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
	source, info, err := r.openSource(ctx, args[0], args[1], unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	defer source.Close()
	if info.Mode()&0o022 != 0 {
		return fmt.Errorf("%s is not trusted, as its group or others can write to it; try chmod go-w", source.Name())
	}
	target, err := r.create(ctx, args[1])
	if err != nil {
		return err
	}
	chunks := bufio.NewScanner(source)
	chunks.Buffer(nil, copyChunk)
	chunks.Split(scanChunks)
	for err == nil && ctx.Err() == nil && chunks.Scan() {
		_, err = target.Write(chunks.Bytes())
	}
	return joinErrors([]error{err, context.Cause(ctx), chunks.Err(), target.Close()})
}

func scanChunks(data []byte, atEOF bool) (advance int, chunk []byte, err error) {
	if len(data) == 0 || len(data) < copyChunk && !atEOF {
		return 0, nil, nil
	}
	return len(data), data, nil
}

// copyPerLine is for files such as a cgroup's tasks, which a group may write to and
// which refuse some of their lines. So, as on Android, it takes any source, leaves
// out the newlines and goes on after a failed write.
func (r *Runner) copyPerLine(ctx context.Context, args []string) error {
	source, _, err := r.openSource(ctx, args[0], args[1], 0)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := r.create(ctx, args[1])
	if err != nil {
		return err
	}
	lines := bufio.NewScanner(source)
	err = writeEach(ctx, target, lines)
	return joinErrors([]error{err, context.Cause(ctx), lines.Err(), target.Close()})
}

// writeEach makes one write of each line, and sums up those that fail.
func writeEach(ctx context.Context, target io.Writer, lines *bufio.Scanner) error {
	var first error
	refused := 0
	for number := 1; ctx.Err() == nil && lines.Scan(); number++ {
		if len(lines.Bytes()) == 0 {
			continue
		}
		if _, err := target.Write(lines.Bytes()); err != nil {
			if refused++; first == nil {
				first = fmt.Errorf("line %d: %w", number, err)
			}
		}
	}
	if refused > 1 {
		return fmt.Errorf("%d lines were refused, first %w", refused, first)
	}
	return first
}

// openSource opens a file that can be copied to another without loss.
func (r *Runner) openSource(ctx context.Context, from, to string, flag int) (*os.File, fs.FileInfo, error) {
	source, err := r.open(ctx, from, os.O_RDONLY|flag)
	if err != nil {
		return nil, nil, err
	}
	info, err := source.Stat()
	existing, _ := r.Root.Lstat(to)
	switch {
	case err != nil:
	case info.IsDir():
		err = fmt.Errorf("%s is a folder", source.Name())
	case os.SameFile(info, existing):
		err = fmt.Errorf("%s and %s are the same file", source.Name(), r.Root.Path(to))
	default:
		return source, info, nil
	}
	source.Close()
	return nil, nil, err
}

// readahead returns at once, as Android's does: it is there to make the boot faster.
func (r *Runner) readahead(ctx context.Context, args []string) error {
	info, err := r.Root.Stat(args[0])
	if err != nil {
		return err
	}
	go func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
		defer cancel()
		r.preloading.Lock()
		defer r.preloading.Unlock()
		r.preload(ctx, args[0], info, len(args) > 1)
	}()
	return nil
}

// preload passes over what it cannot read, which costs only time. It stays on one
// file system, since a read in /proc or /sys can block or have effects.
func (r *Runner) preload(ctx context.Context, path string, info fs.FileInfo, fully bool) {
	switch {
	case ctx.Err() != nil:
	case info.IsDir():
		entries, _ := r.Root.ReadDir(path)
		for _, entry := range entries {
			below := filepath.Join(path, entry.Name())
			if child, err := r.Root.Lstat(below); err == nil && deviceOf(child) == deviceOf(info) {
				r.preload(ctx, below, child, fully)
			}
		}
	case info.Mode().IsRegular():
		file, err := r.Root.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
		if err != nil {
			return
		}
		defer file.Close()
		if _ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_WILLNEED); fully {
			_, _ = io.Copy(io.Discard, file)
		}
	}
}

func deviceOf(info fs.FileInfo) (device uint64) {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		device = stat.Dev
	}
	return device
}
