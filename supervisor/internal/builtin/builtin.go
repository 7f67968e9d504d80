// Package builtin runs the commands of the rc language that act on files or on
// the machine.
//
// No path leaves the root. A symlink is never followed at the end of a path that
// is changed, and on the way there only if a trusted user made it.
package builtin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/sys/rootfs"
)

const (
	// patience is how long a command other than wait may hold up its action.
	patience = time.Minute
	// maxRunning is how many commands may run at once, those given up on included.
	// Each can tie up one of halinit's reserved threads.
	maxRunning = 4
	// pollInterval is for conditions that the kernel does not announce, such as a new file in /sys.
	pollInterval = 10 * time.Millisecond
)

var errBlocked = fmt.Errorf("still blocked after %v; going on without it", patience)

// Config is what a Runner needs.
type Config struct {
	Root    rootfs.Root
	IDs     func() *ids.Table // that of the present configuration
	Log     *slog.Logger
	Getprop func(name string) string
	// Export and SetRlimit change what later children start with.
	Export    func(name, value string) error
	SetRlimit func(keyword.Rlimit) error
}

// Runner runs commands. It is safe for concurrent use.
type Runner struct {
	Config
	running      chan struct{}
	preloading   sync.Mutex // so that readahead ties up one thread at most
	ownerWarning sync.Once
}

// New returns a Runner.
func New(config Config) *Runner {
	config.Root = config.Root.Guarded()
	return &Runner{Config: config, running: make(chan struct{}, maxRunning)}
}

// A handler gets arguments that the keyword table has passed.
type handler func(r *Runner, ctx context.Context, args []string) error

var handlers = map[string]handler{
	"chmod":         (*Runner).chmod,
	"chown":         (*Runner).chown,
	"copy":          (*Runner).copy,
	"copy_per_line": (*Runner).copyPerLine,
	"domainname":    (*Runner).domainname,
	"export_rc":     (*Runner).loadExports,
	"hostname":      (*Runner).hostname,
	"ifup":          (*Runner).ifup,
	"insmod":        (*Runner).insmod,
	"load_exports":  (*Runner).loadExports,
	"mkdir":         (*Runner).mkdir,
	"mount":         (*Runner).mount,
	"mount_all":     (*Runner).mountAll,
	"readahead":     (*Runner).readahead,
	"rm":            (*Runner).rm,
	"rmdir":         (*Runner).rmdir,
	"setrlimit":     (*Runner).setrlimit,
	"swapon_all":    (*Runner).swaponAll,
	"symlink":       (*Runner).symlink,
	"sysclktz":      (*Runner).sysclktz,
	"umount":        (*Runner).umount,
	"umount_all":    (*Runner).umountAll,
	"wait":          (*Runner).wait,
	"write":         (*Runner).write,
}

// Handles reports whether a command is one of this package's.
func Handles(name string) bool { return handlers[name] != nil }

// Run runs a command whose arguments are expanded. It returns when ctx ends, even
// if the command is stuck in the kernel. The log has it as shown, since args may hold secrets.
func (r *Runner) Run(ctx context.Context, name string, args []string, shown string) error {
	handle, command := handlers[name], keyword.Command(name)
	if handle == nil {
		return fmt.Errorf("%q is no file or machine command", name)
	}
	if err := command.Check(args); err != nil {
		return err
	}
	if command.MachineWide && r.Root.Confined() {
		flag := "--root"
		if r.Root.IsReal() {
			flag = "--chroot"
		}
		r.Log.Info("skipped under "+flag+", as it acts on the whole machine", "command", shown)
		return nil
	}
	if name != "wait" {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, patience, errBlocked)
		defer cancel()
	}

	select {
	case r.running <- struct{}{}:
	case <-ctx.Done():
		return fmt.Errorf("%d earlier commands are in its way: %w", maxRunning, context.Cause(ctx))
	}
	result := make(chan error, 1)
	go func() {
		defer func() { <-r.running }()
		result <- r.survive(ctx, handle, args)
	}()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// survive lets a panic cost one command, and not PID 1.
func (r *Runner) survive(ctx context.Context, handle handler, args []string) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			r.Log.Error("internal error in a command", "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
			err = fmt.Errorf("internal error: %v", cause)
		}
	}()
	return handle(r, ctx, args)
}

// poll calls try until it says that it is done, or ctx ends.
func poll(ctx context.Context, try func() (done bool)) error {
	for !try() {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pollInterval):
		}
	}
	return nil
}

// joinErrors is like errors.Join, on one line for the log.
func joinErrors(errs []error) (joined error) {
	for _, err := range errs {
		if joined != nil && err != nil {
			joined = fmt.Errorf("%w; %w", joined, err)
		} else {
			joined = errors.Join(joined, err)
		}
	}
	return joined
}
