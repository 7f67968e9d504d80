package check

import (
	"slices"

	"github.com/halinit/halinit/internal/authoring/simulate"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/diag"
)

// paperBoot is what a simulated boot does. It is run only once a finding depends on it.
type paperBoot struct {
	*simulate.Result
	ran map[line]bool // the commands of the actions that ran
}

type line struct {
	file   string
	number int
}

func lineOf(pos diag.Position) line { return line{pos.File, pos.Line} }

// paper returns the boot, whose Result is nil if it does not get to its end.
func (c *checker) paper() *paperBoot {
	if c.boot != nil {
		return c.boot
	}
	c.boot = &paperBoot{ran: map[line]bool{}}
	result, err := simulate.Run(simulate.Options{Config: c.Config, Properties: c.Properties, Types: c.Types})
	if err != nil || result.Hold != nil || result.Loop != nil || result.Outcome != nil {
		return c.boot
	}
	c.boot.Result = result
	for _, action := range c.Config.Actions {
		for _, command := range action.Commands {
			c.boot.ran[lineOf(command.Pos)] = result.Ran(action)
		}
	}
	return c.boot
}

// runsAtBoot reports whether the boot reaches the command at pos.
func (c *checker) runsAtBoot(pos diag.Position) bool {
	return c.paper().Result == nil || c.paper().ran[lineOf(pos)]
}

// startsAtBoot reports whether the boot asks for a service.
func (c *checker) startsAtBoot(service *rcload.Service) bool {
	if c.paper().Result == nil {
		return c.startsUnasked(service)
	}
	outcome := c.paper().Service(service.Name)
	return outcome.Started || outcome.Status.Problem != ""
}

// startsUnasked reports whether any script starts the service, at any time and with no client's request.
func (c *checker) startsUnasked(service *rcload.Service) bool {
	u := &c.uses
	return isScheduled(service) || u.started.mayHave(service.Name) || slices.ContainsFunc(service.Classes, u.restartedClasses.mayHave) ||
		(!service.Disabled || u.enabled.mayHave(service.Name)) && slices.ContainsFunc(service.Classes, u.startedClasses.mayHave)
}

// isNeeded reports whether it is a fault if a service cannot run. Phones carry
// the lazy HALs of other boards, so there only the boot counts.
func (c *checker) isNeeded(service *rcload.Service) bool {
	return c.allNeeded || !c.built && (len(service.Interfaces) > 0 || isScheduled(service)) || c.startsAtBoot(service)
}

func isScheduled(service *rcload.Service) bool {
	return service.Schedule != nil && !service.Disabled
}
