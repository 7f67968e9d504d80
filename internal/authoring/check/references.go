package check

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/rcparse"
)

// stockClasses are started by Android's own scripts, with members or without.
var stockClasses = []string{"animation", "charger", "core", rcload.DefaultClass, "early_hal", "hal", "late_start", "main"}

// factoryMode is the event that Qualcomm's scripts have for a boot in the factory.
const factoryMode = "ffbm"

// vendorPrefix begins the names of services that only a vendor's scripts define.
const vendorPrefix = "vendor."

// checkReferences finds names that nothing defines.
func (c *checker) checkReferences() {
	for _, action := range c.Config.Actions {
		c.checkCommands(action.Commands)
	}
	for _, service := range c.Config.Services {
		c.checkCommands(service.OnRestart)
	}
	for _, file := range c.Config.Files {
		for _, action := range file.Parsed.Actions {
			c.checkTriggers(action)
		}
	}
	for _, rule := range c.Config.Policy {
		for _, name := range rule.Control {
			if !strings.Contains(name, "*") {
				c.checkServiceName(name, rule.Pos, nil, nil)
			}
		}
	}
}

func (c *checker) checkCommands(section []rcparse.Line) {
	for i, command := range section {
		for arg := range argumentsOfKind(command, keyword.Service, keyword.Instance, keyword.Class) {
			switch {
			case !arg.known():
			case arg.Kind == keyword.Service:
				c.checkServiceName(arg.text, arg.pos, &section[i], section)
			case arg.Kind == keyword.Instance && !c.uses.interfaces[arg.text]:
				if hint, list := c.unresolved(aboutInterface, arg.text, maps.Keys(c.uses.interfaces), cmp.Or(c.whyNoScript(true), c.missing)); list != nil {
					list.Addf(errorIf(c.whole && (!c.built || c.runsAtBoot(arg.pos))), arg.pos, codeUnknownInterface, "no service has an interface line for %s%s", arg.text, hint)
				}
			case arg.Kind == keyword.Class && !c.uses.classes[arg.text] && !slices.Contains(stockClasses, arg.text):
				if hint, list := c.unresolved(aboutClass, arg.text, maps.Keys(c.uses.classes), c.whyNoScript(false)); list != nil {
					list.Warnf(arg.pos, codeEmptyClass, "no service is in the class %q%s", arg.text, hint)
				}
			}
		}
	}
}

// checkServiceName judges a name in a command of a section, or else in a trigger or a rule.
func (c *checker) checkServiceName(name string, pos diag.Position, command *rcparse.Line, section []rcparse.Line) {
	if c.uses.defined[name] {
		return
	}
	known, by := maps.Keys(c.uses.defined), cmp.Or(c.whyNoScript(strings.HasPrefix(name, vendorPrefix)), c.missing)
	isRoutine, listed := false, []string(nil)
	if c.built { // Scripts for many builds list a service under each name that it may have.
		for _, line := range section {
			listed = append(listed, line.Args...)
		}
		known = without(known, func(other string) bool { return slices.Contains(listed, other) })
		isRoutine = c.noSystem == nil && isStockService(name) ||
			slices.ContainsFunc(listed, func(other string) bool { return c.uses.defined[other] && areSiblings(name, other) })
	}
	if isRoutine {
		by = c.routine()
	}
	if isRoutine || (c.partitioned || c.android) && isStockService(name) {
		known = slices.Values([]string(nil))
	}
	hint, list := c.unresolved(aboutService, name, known, by)
	if renamed := vendorPrefix + name; c.uses.defined[renamed] && !isStockService(name) && !slices.Contains(listed, renamed) {
		hint, list = fmt.Sprintf("; did you mean %q?", renamed), &c.list
	}
	if list == nil {
		return
	}
	certain := c.whole && command != nil && !isRoutine
	if certain && c.built && hint == "" {
		certain = strings.HasSuffix(command.Keyword, "start") && c.runsAtBoot(pos)
	}
	if c.built && !certain && hint == "" && list == &c.list {
		list = c.because(c.forOtherBoards(pos.File, rcload.CodeUnknownService, "this script names services that the device does not have"), aboutService, name)
	}
	list.Addf(errorIf(certain), pos, rcload.CodeUnknownService, "no service is named %q%s", name, hint)
}

func (c *checker) checkTriggers(action rcparse.Action) {
	for _, trigger := range action.Triggers {
		switch name, isState := strings.CutPrefix(trigger.Property, proprule.StatePrefix); {
		case len(action.Commands) == 0:
		case isState:
			c.checkServiceName(name, trigger.Pos, nil, nil)
		case trigger.Event == "", c.uses.fired.mayHave(trigger.Event), c.device && trigger.Event == factoryMode, c.knows(initPlaces, trigger.Event):
		default:
			if hint, list := c.unresolved(aboutEvent, trigger.Event, maps.Keys(c.uses.fired.exact), cmp.Or(c.unfollowed, c.noSystem)); list != nil {
				list.Warnf(trigger.Pos, codeUnfiredEvent, "nothing fires the event %q, so this action never runs%s", trigger.Event, hint)
			}
		}
	}
}

// unresolved decides about a name that none of the scripts has, and that a script
// which is not at hand might. It returns the hint for a likely slip, and the list
// for the finding. That is nil without a root, where only a slip is worth a word.
func (c *checker) unresolved(kind, name string, known iter.Seq[string], by *cause) (hint string, list *diag.List) {
	if c.device { // Among hundreds of names, some are alike by chance.
		known = without(known, func(other string) bool { return !suggest.IsSlip(name, other) })
	}
	if !c.rooted || c.device || by != nil && by != c.missing {
		known = withoutSiblings(name, known)
	}
	switch hint = c.hints.Hint(name, known); {
	case hint != "", !c.rooted && c.complete && !isStockService(name):
		return hint, &c.list
	case !c.rooted:
		return "", nil
	}
	return "", c.because(by, kind, name)
}

// areSiblings reports whether two names differ only in their numbers, as worker1
// does from worker2, or one version of a HAL from the next.
func areSiblings(a, b string) bool {
	const digits = "0123456789"
	for {
		a, b = strings.TrimLeft(a, digits), strings.TrimLeft(b, digits)
		if a == "" || b == "" || a[0] != b[0] {
			return a == b
		}
		a, b = a[1:], b[1:]
	}
}

func withoutSiblings(name string, known iter.Seq[string]) iter.Seq[string] {
	return without(known, func(other string) bool { return areSiblings(name, other) })
}

func without(all iter.Seq[string], unwanted func(string) bool) iter.Seq[string] {
	return func(yield func(string) bool) {
		for name := range all {
			if !unwanted(name) && !yield(name) {
				return
			}
		}
	}
}

// checkReachability finds services that no script and no client would start.
func (c *checker) checkReachability() {
	for _, service := range c.Config.Services {
		var routine *cause
		if c.built && (service.Disabled || !mentions(service, "class") || isStockService(service.Name)) { // A phone's programs start these, with ctl.start.
			routine = c.routine()
		}
		switch class := service.Classes[0]; {
		case c.startsUnasked(service), len(service.Interfaces) > 0 && service.Disabled:
		case service.Disabled && !mentions(service, "interface", "keycodes", "schedule"):
			c.because(cmp.Or(routine, c.whyNoScript(true)), aboutIdle, service.Name).Warnf(service.OptionPos("disabled"), codeNeverStarted,
				`service %q is disabled, and no command or interface line starts it; add one, unless it is meant for "halinit start" or ctl.start`, service.Name)
		case !service.Disabled:
			by := cmp.Or(routine, c.unfollowed)
			if slices.Contains(stockClasses, class) {
				by = cmp.Or(by, c.noSystem)
			}
			hint, list := c.unresolved(aboutClass, class, maps.Keys(c.uses.startedClasses.exact), by)
			list.Warnf(service.OptionPos("class"), codeUnstartedClass, "no class_start names the class %q, so service %q does not start at boot%s", class, service.Name, hint)
		}
	}
}

// mentions reports whether a service has one of those options, even in error.
func mentions(service *rcload.Service, options ...string) bool {
	has := func(line rcparse.Line) bool { return slices.Contains(options, line.Keyword) }
	return slices.ContainsFunc(service.Source.Options, has) || slices.ContainsFunc(service.Source.Skipped, has)
}
