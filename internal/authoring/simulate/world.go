package simulate

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/rcparse"
)

// world is the machine's host and observer. Its clock stands still unless that
// would hide something: a first health check, a second try, a loop that is being slowed,
// or the end of a shutdown.
type world struct {
	*Result
	machine *machine.Machine
	store   *propserver.Store
	now     time.Time
	inbox   []func()

	pids     int
	running  map[string]*machine.Run // services, by name
	unproven map[string]bool         // those of them that are ready at their first check
	retrying map[string]bool         // services that lack a property to start, and will be tried again
	ending   bool                    // the shutdown has begun
	holding  *machine.Command        // the queue's command, until it ends
}

func newWorld(config *rcload.Config, store *propserver.Store) *world {
	w := &world{
		Result:   &Result{config: config, fired: map[string]bool{}, rounds: map[*rcload.Action]int{}, services: map[string]Service{}},
		store:    store,
		now:      time.Now(),
		running:  map[string]*machine.Run{},
		unproven: map[string]bool{},
		retrying: map[string]bool{},
	}
	store.OnChange(func(name, value string) { w.post(func() { w.machine.PropertyChanged(name, value) }) })
	return w
}

func (w *world) post(work func()) { w.inbox = append(w.inbox, work) }

func (w *world) add(kind Kind, text string) { w.Steps = append(w.Steps, Step{Kind: kind, Text: text}) }

func (w *world) addFailure(err error) {
	if err != nil {
		w.add(Failure, err.Error())
	}
}

// run drives the machine until it comes to rest, exits or is found to loop.
func (w *world) run() {
	for w.Loop == nil {
		for len(w.inbox) > 0 && w.Loop == nil {
			work := w.inbox[0]
			w.inbox = w.inbox[1:]
			work()
		}
		busy := w.machine.Step()
		if outcome, over := w.machine.Outcome(); over {
			w.Outcome = &outcome
			return
		}
		if !busy && len(w.inbox) == 0 && !w.oblige() {
			return
		}
	}
}

// oblige gives a machine at rest what it is waiting for, if the real world might.
func (w *world) oblige() bool {
	w.dropHopelessChecks()
	if (len(w.unproven) > 0 || w.machine.Braking()) && w.passTime() {
		return true
	}
	c := w.holding
	switch {
	case c == nil:
	case c.Keyword == "exec_start" && w.running[c.Args[0]] != nil:
		w.finish(w.running[c.Args[0]])
		return true
	case c.Keyword == "wait_for_prop" && !strings.HasPrefix(c.Args[0], "init.svc.") && w.store.Set(c.Args[0], c.Args[1]) == nil:
		w.add(Assumption, fmt.Sprintf("something sets %s to %q; until it does, the queue stands still here", c.Shown()[0], c.Shown()[1]))
		w.Assumed = append(w.Assumed, *w.machine.Status().Hold)
		return true
	case w.ending:
		w.holding = nil
		w.add(Failure, "it holds the queue until the time for the shutdown actions has run out")
	}
	return (w.ending || w.retryWouldWork()) && w.passTime()
}

// retryWouldWork reports whether a service that could not start for want of a
// property has it by now.
func (w *world) retryWouldWork() bool {
	for name := range w.retrying {
		if w.expands(w.config.Service(name).Args) == nil {
			return true
		}
	}
	return false
}

// expands returns the reason why a program's arguments cannot be expanded, if there is one.
func (w *world) expands(argv []string) error {
	for _, arg := range argv[1:] {
		if _, err := rcparse.Expand(arg, w.config.Lookup(w.store.Get)); err != nil {
			return err
		}
	}
	return nil
}

// passTime moves the clock to the next timer, if there is one.
func (w *world) passTime() bool {
	deadline, ok := w.machine.Deadline()
	if ok {
		w.now = deadline
	}
	return ok
}

// dropHopelessChecks stops waiting for the health checks that cannot even be run.
// Their services would be restarted for ever.
func (w *world) dropHopelessChecks() {
	for _, name := range slices.Sorted(maps.Keys(w.unproven)) {
		if err := w.expands(w.running[name].Config.Health.Args); err != nil {
			w.add(Failure, fmt.Sprintf("the health check of %s cannot run: %v", name, err))
			delete(w.unproven, name)
		}
	}
}

func (w *world) Now() time.Time { return w.now }

func (w *world) Property(name string) string { return w.store.Get(name) }

func (w *world) SetProperty(name, value string) {
	_ = w.store.Set(name, value) // A real boot only logs a refusal.
}

func (w *world) Spawn(run *machine.Run) {
	w.post(func() {
		w.pids++
		w.machine.Spawned(run, w.pids)
		switch name := run.Config.Name; run.Role {
		case machine.RoleProbe:
			if w.unproven[name] {
				w.add(Assumption, name+" passes its health check")
			}
			delete(w.unproven, name)
			w.machine.Exited(run, status.Exit{})
		case machine.RoleService:
			w.running[name] = run
			if run.Config.PIDFile != "" {
				w.add(Assumption, name+" forks, and writes its pid_file")
				w.machine.Adopted(run, w.pids)
			}
			w.makeReady(run)
			// A oneshot with interfaces is a lazy HAL, which stays while it has clients.
			if run.Config.Oneshot && len(run.Config.Interfaces) == 0 {
				w.finish(run)
			}
		case machine.RoleExec, machine.RoleCommand:
			w.add(Assumption, w.program(run)+" exits with status 0")
			w.machine.Exited(run, status.Exit{})
		}
	})
}

// program names what an exec runs, unless that could give away a secret.
func (w *world) program(run *machine.Run) string {
	if name := strings.TrimPrefix(run.Config.Name, "exec:"); name != path.Base(run.Args[0]) {
		return name
	}
	return run.Args[0]
}

func (w *world) makeReady(run *machine.Run) {
	name := run.Config.Name
	switch want := run.Config.Ready; want.Kind {
	case rcload.ReadyStarted, rcload.ReadyExit:
	case rcload.ReadyNotify:
		w.add(Assumption, name+" sends READY=1")
		w.machine.Notified(run)
	case rcload.ReadyInterface:
		w.add(Assumption, name+" registers its interfaces")
		for _, iface := range run.Config.Interfaces {
			w.machine.Registered(iface.String())
		}
	case rcload.ReadyProperty:
		if w.store.Get(want.Property) != want.Value {
			w.add(Assumption, fmt.Sprintf("%s sets %s to %q", name, want.Property, want.Value))
			w.addFailure(w.store.Set(want.Property, want.Value))
		}
	case rcload.ReadyHealthcheck:
		if w.services[name].Status.Restarts < MaxRounds { // Else it never lives until its first check.
			w.unproven[name] = true
		}
	}
}

func (w *world) finish(run *machine.Run) {
	w.add(Assumption, run.Config.Name+" exits with status 0")
	w.exit(run, status.Exit{})
}

func (w *world) exit(run *machine.Run, exit status.Exit) {
	if name := run.Config.Name; w.running[name] == run {
		delete(w.running, name)
		delete(w.unproven, name)
		w.post(func() { w.machine.Exited(run, exit) })
	}
}

func (w *world) Signal(run *machine.Run, signal syscall.Signal) {
	w.post(func() { w.exit(run, status.Exit{Signal: signal}) })
}

func (w *world) Do(c *machine.Command) {
	var err error
	switch c.Keyword {
	case "setprop":
		err = w.store.Set(c.Args[0], c.Args[1])
	case "load_persist_props", "load_all_props":
		w.add(Assumption, "no property has been saved")
		w.store.LoadPersistent()
	case "wait":
		w.add(Assumption, c.Shown()[0]+" exists")
	}
	w.post(func() { w.machine.Done(c, err) })
}

func (w *world) Abandon(*machine.Command) {}

func (w *world) Triggered(trigger string) {
	w.fired[trigger] = true
	w.add(Trigger, trigger)
}

func (w *world) ActionBegan(action *rcload.Action) {
	if w.rounds[action]++; w.rounds[action] > MaxRounds {
		w.Loop = action
	}
	w.Steps = append(w.Steps, Step{Kind: Action, Text: "on " + action.Trigger, Pos: action.Pos})
}

func (w *world) CommandBegan(c *machine.Command) {
	switch {
	case !c.Queued():
		w.add(Command, "onrestart "+c.String())
		return
	case keyword.Command(c.Keyword).Ignored:
		w.add(Chore, c.String()+"  (ignored off Android)")
	case isChore(c.Keyword):
		w.add(Chore, c.String())
	default:
		w.add(Command, c.String())
	}
	w.holding = c
}

func isChore(name string) bool {
	switch family, _, _ := strings.Cut(name, "_"); family {
	case "start", "stop", "restart", "enable", "class", "interface", "exec", "trigger", "setprop", "powerctl", "wait":
		return false
	}
	return name != "mount_all" && name != "load_persist_props" && name != "load_all_props"
}

func (w *world) CommandEnded(c *machine.Command, err error) {
	if c == w.holding {
		w.holding = nil
	}
	if err == nil || errors.Is(err, machine.ErrShuttingDown) {
		return
	}
	if last := &w.Steps[len(w.Steps)-1]; last.Kind == Chore {
		last.Kind = Command // It is worth showing after all.
	}
	w.Steps = append(w.Steps, Step{Kind: Failure, Text: err.Error(), Pos: c.Pos})
}

func (w *world) ServiceChanged(now status.Service) {
	before := w.services[now.Name]
	w.services[now.Name] = Service{Status: now, Started: before.Started || now.State == status.Running}
	if delete(w.retrying, now.Name); now.State == status.Restarting && w.expands(w.config.Service(now.Name).Args) != nil {
		w.retrying[now.Name] = true
	}
	switch {
	case now.State == before.Status.State:
	case now.State == status.Running:
		w.add(Effect, "started "+now.Name+": "+now.Reason)
	case now.State == status.Waiting:
		w.add(Effect, now.Name+" "+now.Problem)
	case before.Status.State == status.Stopping:
		w.add(Effect, "stopped "+now.Name)
	case before.Status.State == status.Starting:
		w.add(Failure, now.Name+" "+now.LastExit.String())
	}
}

func (w *world) StageChanged(stage status.Stage) {
	if stage == status.Booted {
		w.add(Heading, "the boot is complete")
	} else {
		w.ending = true
		w.add(Heading, string(stage))
	}
}
