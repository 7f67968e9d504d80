package lshal

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/termtext"
)

// Debug calls a HAL's debug method and copies what that writes to w. The HAL gets
// a socket, not w itself, so it can neither keep a terminal nor send it commands.
func Debug(ctx context.Context, w io.Writer, name fqname.Name, options []string) error {
	service, err := hal.Get(ctx, name.WithInstance("").String(), name.Instance)
	if err != nil {
		return err
	}
	defer service.Release()

	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("cannot make a socket for the output: %w", err)
	}
	ours, theirs := os.NewFile(uintptr(fds[0]), "debug output"), os.NewFile(uintptr(fds[1]), "debug output")
	defer ours.Close()
	defer theirs.Close()
	copied := make(chan error, 1)
	go func() { copied <- copyText(w, ours) }()

	if err = service.Debug(ctx, &hwbinder.Handle{Files: []*os.File{theirs}}, options); err != nil {
		err = fmt.Errorf("cannot dump %s: %w", name, err)
	}
	// Unlike closing, this ends the output even if the HAL keeps its copy open.
	return errors.Join(err, unix.Shutdown(fds[1], unix.SHUT_WR), <-copied)
}

func copyText(w io.Writer, r io.Reader) error {
	if !termtext.IsTerminal(w) {
		_, err := io.Copy(w, r)
		return err
	}
	for lines := bufio.NewReader(r); ; {
		line, err := lines.ReadString('\n')
		if line != "" {
			fmt.Fprintln(w, termtext.Line(strings.TrimSuffix(line, "\n")))
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
