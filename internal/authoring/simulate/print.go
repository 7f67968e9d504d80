package simulate

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/termtext"
)

const preamble = `Nothing is run. It is assumed that every program exists and starts, that services
keep running, and that file and system commands succeed. Other assumptions are marked.`

// printer writes lines that are safe on a terminal, whatever the files hold.
type printer struct {
	*bufio.Writer
	shorten *strings.Replacer
}

// Style says how to print a result.
type Style struct {
	// Chores includes the file and system commands.
	Chores bool
	// Root is left off the paths of the files below it.
	Root rootfs.Root
}

func (p printer) line(indent int, format string, args ...any) {
	fmt.Fprintf(p, "%*s%s\n", indent, "", termtext.Escape(p.shorten.Replace(fmt.Sprintf(format, args...))))
}

func (p printer) heading(text string) {
	fmt.Fprintln(p)
	p.line(0, "== %s", text)
}

// Print writes the steps in order, and then what never ran.
func (r *Result) Print(w io.Writer, style Style) error {
	p := printer{bufio.NewWriter(w), strings.NewReplacer()}
	if !style.Root.IsReal() {
		// A place always follows one of these.
		p.shorten = strings.NewReplacer("("+style.Root.Dir()+"/", "(", " at "+style.Root.Dir()+"/", " at ")
	}
	fmt.Fprintf(p, "%s\n\n", preamble)
	for _, step := range r.Steps {
		if step.Kind != Chore || style.Chores {
			p.step(step)
		}
	}
	r.printEnd(p)

	var services, actions []string
	for _, service := range r.config.Services {
		if !r.Service(service.Name).Started {
			services = append(services, fmt.Sprintf("%s (%s): %s", service.Name, service.Pos.FileLine(), r.whyNotStarted(service)))
		}
	}
	for _, action := range r.config.Actions {
		if !r.Ran(action) {
			actions = append(actions, fmt.Sprintf("on %s (%s): %s", action.Trigger, action.Pos.FileLine(), r.WhyNotRun(action)))
		}
	}
	p.list("services that never started", services)
	p.list("actions that never ran", actions)
	return p.Flush()
}

func (p printer) step(step Step) {
	place := ""
	if step.Pos.File != "" {
		place = " (" + step.Pos.FileLine() + ")"
	}
	switch step.Kind {
	case Heading:
		p.heading(step.Text)
	case Trigger:
		p.line(0, "%s", step.Text)
	case Action:
		p.line(2, "%s%s", step.Text, place)
	case Command, Chore:
		p.line(4, "%s", step.Text)
	case Effect:
		p.line(6, "%s", step.Text)
	case Failure:
		p.line(6, "fails: %s%s", step.Text, place)
	case Assumption:
		p.line(6, "assumed: %s", step.Text)
	}
}

func (p printer) list(title string, items []string) {
	if len(items) > 0 {
		p.heading(title)
	}
	for _, item := range items {
		p.line(2, "%s", item)
	}
}

func (r *Result) printEnd(p printer) {
	switch {
	case r.Loop != nil:
		p.heading(fmt.Sprintf("a trigger loop: \"on %s\" (%s) has run %d times, and the simulation ends here", r.Loop.Trigger, r.Loop.Pos.FileLine(), MaxRounds))
	case r.Outcome != nil && r.Outcome.Err != nil:
		p.heading(fmt.Sprintf("halinit exits with status %d: %v", r.Outcome.Status, r.Outcome.Err))
	case r.Outcome != nil:
		p.heading(fmt.Sprintf("halinit exits with status %d", r.Outcome.Status))
	case r.Hold != nil:
		p.heading(fmt.Sprintf("the queue is held for ever by %s (%s:%d)", r.Hold.Command, r.Hold.File, r.Hold.Line))
	}
}

func (r *Result) whyNotStarted(service *rcload.Service) string {
	final := r.Service(service.Name).Status
	switch {
	case final.Problem != "":
		return "it " + final.Problem
	case !final.NextRun.IsZero():
		return fmt.Sprintf("it runs by its schedule %q, next at %s", final.Schedule, final.NextRun.Format(status.DateLayout))
	case final.Reason != "" && final.State == status.Stopped:
		return "it was stopped while it waited to start"
	case service.Schedule != nil && !service.Disabled:
		return "its schedule is not in force"
	case service.Disabled && len(service.Interfaces) > 0:
		return "it is disabled, and starts when a client asks for " + service.Interfaces[0].String()
	case service.Disabled:
		return "it is disabled, and nothing started it"
	case final.Disabled && final.State == status.Stopped:
		return "a stop disabled it first"
	}
	return "nothing started class " + strings.Join(service.Classes, " or ")
}

// WhyNotRun says what an action that never ran was lacking.
func (r *Result) WhyNotRun(action *rcload.Action) string {
	if action.Event != "" && !r.fired[action.Event] {
		return "nothing fired " + action.Event
	}
	for _, condition := range action.Conditions {
		switch value := r.config.Lookup(r.Property)(condition.Property); {
		case machine.Holds(condition, value):
		case value == "":
			return condition.Property + " is not set"
		case value != r.Property(condition.Property): // It is from the environment, and may be a secret.
			return condition.Property + " has another value"
		default:
			return fmt.Sprintf("%s is %q", condition.Property, value)
		}
	}
	if action.Event != "" && r.Hold == nil && r.Loop == nil && r.Outcome == nil {
		return "its conditions came true only after " + action.Event
	}
	return "the queue never came to it"
}
