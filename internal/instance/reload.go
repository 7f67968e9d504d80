package instance

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

// readPatience is how long a reload waits for one file.
const readPatience = 5 * time.Second

// reloader is what reloads have in common.
type reloader struct {
	config atomic.Pointer[rcload.Config] // the one in force
	// turn is taken by one reload at a time, and applying while that changes things.
	turn, applying sync.Mutex
	// reading is the latest, which may be stuck. There is no second beside it, since
	// each would hold a thread.
	reading *reading
}

// reading is one attempt to load the files.
type reading struct {
	done   chan struct{}
	loaded *inputs.Inputs
	err    error

	file     atomic.Pointer[string] // the last script that it came to
	progress chan struct{}
}

// reload applies the scripts, policy and manifests as they now are, or none of them.
// Properties keep their values.
func (in *instance) reload(ctx context.Context) (status.Changes, error) {
	loaded, err := in.loadAgain(ctx)
	if err != nil {
		err = fmt.Errorf("cannot reload, so the old configuration stays:\n%w", err)
		in.log.Warn(err.Error())
		return status.Changes{}, err
	}
	defer in.applying.Unlock()
	in.logDiagnostics(loaded.Diagnostics)
	in.configure(loaded)
	// Once begun it is finished, even if the client leaves.
	changes, err := in.supervisor.Reload(context.WithoutCancel(ctx), loaded.Config)
	if err == nil {
		changes.Kept = slices.Sorted(maps.Keys(loaded.Config.Kept))
		in.log.Info(changes.Summary())
	}
	return changes, err
}

// loadAgain returns with applying locked, unless it fails. Thus reloads apply in
// the order in which they read.
func (in *instance) loadAgain(ctx context.Context) (*inputs.Inputs, error) {
	in.turn.Lock()
	defer in.turn.Unlock()
	if in.reading != nil {
		if err := in.reading.wait(ctx); err != nil {
			return nil, err
		}
	}
	request := in.options.Inputs
	request.Kept = in.config.Load().Kept
	r := read(request)
	in.reading = r
	if err := r.wait(ctx); err != nil {
		return nil, err
	}
	in.reading = nil
	if r.err != nil {
		return nil, r.err
	}
	in.applying.Lock()
	return r.loaded, nil
}

func read(request inputs.Request) *reading {
	r := &reading{done: make(chan struct{}), progress: make(chan struct{}, 1)}
	request.Supply = func(name string, _ fs.FileInfo) *rcload.Script {
		r.file.Store(&name)
		select {
		case r.progress <- struct{}{}:
		default:
		}
		return nil
	}
	go func() {
		defer close(r.done)
		defer func() {
			if cause := recover(); cause != nil {
				r.err = fmt.Errorf("internal error: %v", cause)
			}
		}()
		if r.loaded, r.err = inputs.Load(request); r.err == nil {
			r.err = r.loaded.Diagnostics.Err()
		}
	}()
	return r
}

// wait returns nil once the reading is over, and an error if it makes no progress.
func (r *reading) wait(ctx context.Context) error {
	for {
		select {
		case <-r.done:
			return nil
		case <-r.progress:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(readPatience):
			where := "before the first script"
			if file := r.file.Load(); file != nil {
				where = "at or after " + *file
			}
			return fmt.Errorf("reading has been stuck for %v, %s; is a mount hung, or a lease held?", readPatience, where)
		}
	}
}
