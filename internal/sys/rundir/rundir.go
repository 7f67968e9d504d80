// Package rundir locates the runtime folder, where a running halinit keeps its
// sockets and its property area.
//
// The server claims the folder, fills it, and publishes it last. Publishing
// writes the transport file and holds a lock on it, so a client can tell a live
// instance from the remains of a dead one, even from another PID namespace.
package rundir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rundir/locate"
)

// EnvVar names the runtime folder. When it is set, no other place is tried.
const EnvVar = locate.EnvVar

// The entries of a runtime folder. Clients of every release look for these names.
const (
	PropertyArea     = locate.PropertyArea
	PropertyContexts = "property_contexts"
	PropertySocket   = "property_service"
	BinderSocket     = "hwbinder"
	ControlSocket    = "control"

	transportFile = locate.TransportFile
	lockFile      = "lock"
)

// Dir is the path of a runtime folder.
type Dir string

// Path returns the path of an entry.
func (d Dir) Path(name string) string { return filepath.Join(string(d), name) }

// Listen binds a socket that every user may connect to, in place of any stale
// one. The network is "unix" or "unixpacket". Closing leaves the entry behind
// for [Claim.Release] to remove.
func (d Dir) Listen(network, name string) (*net.UnixListener, error) {
	if err := os.Remove(d.Path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	listener, err := viaShortPath(d, name, func(path string) (*net.UnixListener, error) {
		return net.ListenUnix(network, &net.UnixAddr{Name: path, Net: network})
	})
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", d.Path(name), err)
	}
	listener.SetUnlinkOnClose(false)
	if err := os.Chmod(d.Path(name), 0o666); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// Dial connects to one of the folder's sockets.
func (d Dir) Dial(ctx context.Context, network, name string) (*net.UnixConn, error) {
	conn, err := viaShortPath(d, name, func(path string) (*net.UnixConn, error) {
		var dialer net.Dialer
		return dialer.DialUnix(ctx, network, nil, &net.UnixAddr{Name: path, Net: network})
	})
	if err != nil {
		return nil, fmt.Errorf("cannot connect to %s: %w", d.Path(name), err)
	}
	return conn, nil
}

// viaShortPath calls use with a path to the entry that fits a socket address,
// however deep the folder lies.
func viaShortPath[T net.UnixListener | net.UnixConn](d Dir, name string, use func(string) (*T, error)) (*T, error) {
	if path := d.Path(name); len(path) < len(unix.RawSockaddrUnix{}.Path) {
		return use(path)
	}
	dir, err := os.Open(string(d))
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), name))
}
