package builtin

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/keyword"
)

// needing names the capability that a refused call takes.
func needing(capability string, err error) error {
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("%w (it takes %s)", err, capability)
	}
	return err
}

func (r *Runner) hostname(_ context.Context, args []string) error {
	return needing("CAP_SYS_ADMIN", unix.Sethostname([]byte(args[0])))
}

func (r *Runner) domainname(_ context.Context, args []string) error {
	return needing("CAP_SYS_ADMIN", unix.Setdomainname([]byte(args[0])))
}

func (r *Runner) ifup(_ context.Context, args []string) error {
	request, err := unix.NewIfreq(args[0])
	if err != nil {
		return fmt.Errorf("%q is too long for an interface's name", args[0])
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	if err := unix.IoctlIfreq(socket, unix.SIOCGIFFLAGS, request); err != nil || request.Uint16()&unix.IFF_UP != 0 {
		return err
	}
	request.SetUint16(request.Uint16() | unix.IFF_UP)
	return needing("CAP_NET_ADMIN", unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request))
}

func (r *Runner) insmod(ctx context.Context, args []string) error {
	flags := 0
	if args[0] == "-f" && len(args) > 1 {
		flags, args = unix.MODULE_INIT_IGNORE_MODVERSIONS|unix.MODULE_INIT_IGNORE_VERMAGIC, args[1:]
	}
	module, err := r.open(ctx, args[0], os.O_RDONLY|unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	defer module.Close()
	return needing("CAP_SYS_MODULE", unix.FinitModule(int(module.Fd()), strings.Join(args[1:], " "), flags))
}

func (r *Runner) sysclktz(_ context.Context, args []string) error {
	minutes, _ := keyword.ParseInt(args[0])
	zone := struct{ minutesWest, daylightSaving int32 }{minutesWest: int32(minutes)}
	if _, _, errno := unix.Syscall(unix.SYS_SETTIMEOFDAY, 0, uintptr(unsafe.Pointer(&zone)), 0); errno != 0 {
		return needing("CAP_SYS_TIME", errno)
	}
	return nil
}
