package simulate

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/machine"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/rcload"
	"github.com/halinit/halinit/internal/status"
)

// world is the machine's host and observer. Its clock stands still unless a
// service is waiting for its first health check.
type world struct {
	*Result
	machine *machine.Machine
	store   *propserver.Store
	now     time.Time
	inbox   []func()

	pids     int
	running  map[string]*machine.Run // services, by name
	unproven map[string]bool         // those of them that are ready at their first check
	holding  *machine.Command        // the queue's command, until it ends
}

func newWorld(config *rcload.Config, store *propserver.Store) *world {
	w := &world{
		Result:   &Result{config: config, fired: map[string]bool{}, rounds: map[*rcload.Action]int{}, services: map[string]Service{}},
		store:    store,
		running:  map[string]*machine.Run{},
		unproven: map[string]bool{},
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
	if deadline, ok := w.machine.Deadline(); ok && len(w.unproven) > 0 {
		w.now = deadline
		return true
	}
	c := w.holding
	switch {
	case c == nil:
	case c.Keyword == "exec_start" && w.running[c.Args[0]] != nil:
		w.finish(w.running[c.Args[0]])
		return true
	case c.Keyword == "wait_for_prop" && !strings.HasPrefix(c.Args[0], "init.svc.") && w.store.Set(c.Args[0], c.Args[1]) == nil:
		w.add(Assumption, fmt.Sprintf("something sets %s to %q; until it does, the queue stands still here", c.Args[0], c.Args[1]))
		w.Assumed = append(w.Assumed, *w.machine.Status().Hold)
		return true
	}
	return false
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
			delete(w.unproven, name)
			w.machine.Exited(run, status.Exit{})
		case machine.RoleService:
			w.running[name] = run
			w.makeReady(run)
			// A oneshot with interfaces is a lazy HAL, which stays while it has clients.
			if run.Config.Oneshot && len(run.Config.Interfaces) == 0 {
				w.finish(run)
			}
		case machine.RoleExec, machine.RoleCommand:
			w.add(Assumption, run.Args[0]+" exits with status 0")
			w.machine.Exited(run, status.Exit{})
		}
	})
}

func (w *world) makeReady(run *machine.Run) {
	name := run.Config.Name
	switch want := run.Config.Ready; want.Kind {
	case rcload.ReadyStarted:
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
		w.add(Assumption, name+" passes its health check")
		w.unproven[name] = true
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
		w.add(Assumption, c.Args[0]+" exists")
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
		w.add(Heading, string(stage))
	}
}
