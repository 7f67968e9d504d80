// Package simulate boots a configuration on paper. It drives the supervisor's own
// state machine with a world in which everything succeeds, and runs nothing.
package simulate

import (
	"fmt"
	"log/slog"
	"strings"

	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
)

// MaxRounds is how often one action may run before it is taken to be in a loop.
const MaxRounds = 100

// Options is what to simulate. Only Config is required.
type Options struct {
	Config *rcload.Config
	// Properties are set from the start, and Types restricts later sets.
	Properties map[string]string
	Types      *proprule.Types
	// After is set once the boot has come to rest, in order. It may hold ctl.* requests.
	After []Setting
}

// Setting is a property with a value.
type Setting struct{ Name, Value string }

// Result is what would happen.
type Result struct {
	Steps []Step
	// Hold is the command that would hold the queue for ever, if there is one.
	Hold *status.Hold
	// Assumed lists the wait_for_prop commands that ended only because something
	// outside the rc files was assumed to set their property.
	Assumed []status.Hold
	// Loop is an action that kept being triggered, which ended the simulation.
	Loop *rcload.Action
	// Outcome is set if halinit would exit.
	Outcome *machine.Outcome

	config   *rcload.Config
	final    map[string]string
	fired    map[string]bool // by trigger
	rounds   map[*rcload.Action]int
	services map[string]Service
}

// Service is what became of a service.
type Service struct {
	// Status is its state in the end. Reason says what last asked for it.
	Status status.Service
	// Started is set if it had a process at some time.
	Started bool
}

// Service returns what became of the service of that name.
func (r *Result) Service(name string) Service { return r.services[name] }

// Ran reports whether an action ran.
func (r *Result) Ran(action *rcload.Action) bool { return r.rounds[action] > 0 }

// Property returns a property's value in the end.
func (r *Result) Property(name string) string { return r.final[name] }

// Step is one thing that happens.
type Step struct {
	Kind Kind
	Text string
	Pos  diag.Position // of an action
}

// Kind is the sort of a step.
type Kind int

// The kinds of step.
const (
	Heading Kind = iota // the end of the boot, a shutdown, or a set from Options.After
	Trigger
	Action
	Command
	Chore   // a command that concerns neither properties, the queue nor services
	Effect  // a service starts or stops
	Failure // of the command before
	Assumption
)

// Run simulates a boot, and then each of the later sets.
func Run(options Options) (*Result, error) {
	quiet := slog.New(slog.DiscardHandler)
	store, err := propserver.NewStore(propserver.StoreOptions{Initial: options.Properties, Types: options.Types, Logger: quiet})
	if err != nil {
		return nil, err
	}
	defer store.Close()

	w := newWorld(options.Config, store)
	w.machine = machine.New(machine.Options{Config: options.Config, Host: w, Observer: w, Log: quiet})
	w.SetProperty("hwservicemanager.ready", "true") // The service manager is built in.
	w.run()
	for _, setting := range options.After {
		if w.Loop == nil && w.Outcome == nil {
			w.whatIf(setting)
		}
	}

	report := w.machine.Status()
	for _, service := range report.Services {
		w.services[service.Name] = Service{Status: service, Started: w.services[service.Name].Started}
	}
	if w.Loop == nil {
		w.Hold = report.Hold
	}
	w.final = store.All()
	return w.Result, nil
}

func (w *world) whatIf(setting Setting) {
	w.add(Heading, fmt.Sprintf("if %s is then set to %q", setting.Name, setting.Value))
	if verb, ok := strings.CutPrefix(setting.Name, "ctl."); ok {
		w.machine.Control(verb, setting.Value, w.addFailure)
	} else {
		w.addFailure(w.store.Set(setting.Name, setting.Value))
	}
	w.run()
}
