package check

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/rcparse"
)

// stockClasses are started by Android's own scripts, with members or without.
var stockClasses = []string{"animation", "charger", "core", rcload.DefaultClass, "early_hal", "hal", "late_start", "main"}

// checkReferences finds names that nothing defines.
func (c *checker) checkReferences() {
	for _, arg := range commandArguments(c.Config) {
		switch {
		case !arg.known():
		case arg.Kind == keyword.Service:
			c.checkServiceName(arg.text, arg.pos, c.whole)
		case arg.Kind == keyword.Instance && !c.uses.interfaces[arg.text]:
			c.unresolved(c.whole, arg.pos, codeUnknownInterface, "no service has an interface line for "+arg.text, arg.text, maps.Keys(c.uses.interfaces))
		case arg.Kind == keyword.Class && !c.uses.classes[arg.text] && !slices.Contains(stockClasses, arg.text):
			c.unresolved(false, arg.pos, codeEmptyClass, "no service is in the class "+quoted(arg.text), arg.text, maps.Keys(c.uses.classes))
		}
	}
	for _, file := range c.Config.Files {
		for _, action := range file.Parsed.Actions {
			c.checkTriggers(action)
		}
	}
	for _, rule := range c.Config.Policy {
		for _, name := range rule.Control {
			if !strings.Contains(name, "*") {
				c.checkServiceName(name, rule.Pos, false)
			}
		}
	}
}

func quoted(name string) string { return `"` + name + `"` }

func (c *checker) checkServiceName(name string, pos diag.Position, certain bool) {
	if !c.uses.defined[name] {
		c.unresolved(certain, pos, rcload.CodeUnknownService, "no service is named "+quoted(name), name, maps.Keys(c.uses.defined))
	}
}

func (c *checker) checkTriggers(action rcparse.Action) {
	for _, trigger := range action.Triggers {
		switch name, isState := strings.CutPrefix(trigger.Property, proprule.StatePrefix); {
		case len(action.Commands) == 0:
		case isState:
			c.checkServiceName(name, trigger.Pos, false)
		case trigger.Event != "" && !c.uses.fired.mayHave(trigger.Event):
			c.unresolved(false, trigger.Pos, codeUnfiredEvent, "nothing fires the event "+quoted(trigger.Event)+", so this action never runs",
				trigger.Event, maps.Keys(c.uses.fired.exact))
		}
	}
}

// unresolved reports a name that none of the scripts has. Without a root there
// may be any number of other scripts, so only a likely slip is worth a word.
func (c *checker) unresolved(certain bool, pos diag.Position, code, message, name string, known iter.Seq[string]) {
	if !c.rooted {
		known = withoutSiblings(name, known)
	}
	if hint := c.hints.Hint(name, known); c.rooted || hint != "" {
		c.report(certain, pos, code, "%s%s", message, hint)
	}
}

// withoutSiblings leaves out the names that differ only in their numbers, as
// worker1 does from worker2, or one version of a HAL from the next.
func withoutSiblings(name string, known iter.Seq[string]) iter.Seq[string] {
	stem := func(text string) string { return strings.Join(strings.FieldsFunc(text, unicode.IsDigit), "") }
	return func(yield func(string) bool) {
		own := stem(name)
		for other := range known {
			if stem(other) != own && !yield(other) {
				return
			}
		}
	}
}

// checkReachability finds services that no script and no client would start.
func (c *checker) checkReachability() {
	for _, service := range c.Config.Services {
		switch {
		case c.startsUnasked(service), len(service.Interfaces) > 0 && service.Disabled:
		case service.Disabled && !mentions(service, "interface", "keycodes"):
			c.list.Warnf(service.OptionPos("disabled"), codeNeverStarted,
				`service %q is disabled, and no command or interface line starts it; add one, unless it is meant for "halinit start" or ctl.start`, service.Name)
		case !service.Disabled:
			c.list.Warnf(service.OptionPos("class"), codeUnstartedClass, "no class_start names the class %q, so service %q does not start at boot%s",
				service.Classes[0], service.Name, c.hints.Hint(service.Classes[0], maps.Keys(c.uses.startedClasses.exact)))
		}
	}
}

// startsUnasked reports whether a script starts the service, with no client's request.
func (c *checker) startsUnasked(service *rcload.Service) bool {
	u := &c.uses
	return u.started.mayHave(service.Name) || slices.ContainsFunc(service.Classes, u.restartedClasses.mayHave) ||
		(!service.Disabled || u.enabled.mayHave(service.Name)) && slices.ContainsFunc(service.Classes, u.startedClasses.mayHave)
}

// mentions reports whether a service has one of those options, even in error.
func mentions(service *rcload.Service, options ...string) bool {
	has := func(line rcparse.Line) bool { return slices.Contains(options, line.Keyword) }
	return slices.ContainsFunc(service.Source.Options, has) || slices.ContainsFunc(service.Source.Skipped, has)
}
