package supervisor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"

	initrc "github.com/halinit/halinit/etc/init"
	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

var (
	// ErrUnknownService is wrapped by the error for a name that no service has.
	ErrUnknownService = machine.ErrUnknown
	// ErrShuttingDown is wrapped by the error for a request that comes during the shutdown, or after it.
	ErrShuttingDown = machine.ErrShuttingDown
)

var errNotMade = errors.New("a Runner must come from NewRunner")

// Init must be the first call in main, or in TestMain. It returns at once, unless a
// [Runner] has started this process in order to become a service: then it never does.
func Init() { launcher.RunIfAsked() }

// Config is what a [Runner] runs. Every field may be left out.
type Config struct {
	// Files follow halinit's built-in boot script, which starts the usual classes.
	// Their imports are read from disk. They must not change once they are handed over.
	Files []*rcparse.File
	// Properties are set before the first action runs.
	Properties map[string]string
	// Stdout gets the services' lines, each after its service's name. Without it they
	// are only kept for [Runner.Follow].
	Stdout *os.File
	// Logger gets the supervisor's own messages. The default is [slog.Default].
	Logger *slog.Logger
	// OnChange is told of each change in a service's state or readiness, in order, on a
	// goroutine of its own. It may call the runner. Run returns after the last call.
	OnChange func(Service)
}

// Runner runs one configuration, once. Its methods are safe for concurrent use.
// Those that take a context wait for [Runner.Run] to be called.
type Runner struct {
	config  Config
	loaded  *rcload.Config
	store   *propserver.Store
	claimed atomic.Bool

	begun  chan struct{} // closed once there is an engine, or there will be none
	engine *Supervisor
}

// NewRunner checks a configuration, and starts nothing. Any error in the files is its error.
func NewRunner(config Config) (*Runner, error) {
	if !launcher.Installed() {
		return nil, errors.New("supervisor.Init has not been called; it must come first in main")
	}
	config.Logger = cmp.Or(config.Logger, slog.Default())
	store, err := propserver.NewStore(propserver.StoreOptions{Logger: config.Logger})
	if err != nil {
		return nil, err
	}
	for name, value := range config.Properties {
		err = errors.Join(err, store.Set(name, value))
	}
	loaded, loadErr := load(config, store.Get)
	if err = errors.Join(err, loadErr); err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return &Runner{config: config, loaded: loaded, store: store, begun: make(chan struct{})}, nil
}

func (r *Runner) made() bool { return r != nil && r.begun != nil }

func load(config Config, property func(string) string) (*rcload.Config, error) {
	scripts := map[string]*rcload.Script{}
	options := rcload.Options{
		Embedded: initrc.Script, Only: true, Property: property, Getenv: os.Getenv,
		Supply: func(name string, _ fs.FileInfo) *rcload.Script { return scripts[name] },
	}
	for i, file := range config.Files {
		name := fmt.Sprintf("<Files[%d]>", i)
		script, err := rcload.ScriptOf(name, file)
		if err != nil {
			return nil, err
		}
		scripts[name], options.Paths = script, append(options.Paths, name)
	}
	loaded, problems, err := rcload.Load(options)
	for _, problem := range problems {
		if problem.Severity != diag.Error {
			config.Logger.Warn(problem.Message, "at", problem.FileLine())
		}
	}
	return loaded, cmp.Or(problems.Err(), err)
}

// Run boots, and returns once everything has been shut down in order: because ctx
// has ended, or because the files asked for it, as "on_failure shutdown" does. It
// returns the status that halinit would exit with, which is 0 after the end of ctx,
// and what went wrong if the status alone does not say.
func (r *Runner) Run(ctx context.Context) (exitStatus int, err error) {
	switch {
	case !r.made():
		return 1, errNotMade
	case ctx == nil:
		return 1, errors.New("a Runner needs a context to run in")
	case r.claimed.Swap(true):
		return 1, errors.New("a Runner runs only once; make another")
	}
	undo, err := r.assemble()
	close(r.begun)
	defer func() {
		for _, step := range slices.Backward(undo) {
			step()
		}
	}()
	if err != nil {
		return 1, err
	}
	return r.engine.Run(ctx)
}

// assemble makes the engine. It returns how to take down what it has made, also if it fails.
func (r *Runner) assemble() (undo []func(), err error) {
	log := r.config.Logger
	undo = append(undo, func() { _ = r.store.Close() }) // It has no file.

	// Services of any user must reach their notify sockets.
	dir, err := os.MkdirTemp("", "supervisor")
	if err != nil {
		return undo, err
	}
	undo = append(undo, func() { _ = os.RemoveAll(dir) }) // What stays is harmless.
	if err := os.Chmod(dir, 0o755); err != nil {
		return undo, err
	}

	stdout := r.config.Stdout
	if stdout == nil {
		if stdout, err = os.OpenFile(os.DevNull, os.O_WRONLY, 0); err != nil {
			return undo, err
		}
		undo = append(undo, func() { stdout.Close() })
	}
	hub, err := servicelog.NewHub(stdout, servicelog.Console, log)
	if err != nil {
		return undo, err
	}
	options := Options{Config: r.loaded, Properties: r.store, RuntimeDir: dir, Logs: hub, Logger: log, embedded: true}
	if onChange := r.config.OnChange; onChange != nil {
		changes := newRelay()
		undo = append(undo, changes.finish)
		options.OnService = func(s status.Service) { changes.post(func() { onChange(publicService(s)) }) }
	}
	undo = append(undo, hub.Close) // first, since OnChange may be following
	r.engine, err = New(options)
	return undo, err
}
