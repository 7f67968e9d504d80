package check

import (
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/rcparse"
)

// checkLines finds the faults of single lines that loading leaves to run time.
func (c *checker) checkLines() {
	for _, service := range c.Config.Services {
		c.checkOptions(service)
		c.checkAfter(service)
		if strings.Contains(service.Args[0], "${") {
			c.list.Errorf(service.Source.ArgPos(0), rcload.CodeBadExpansion, "properties are not expanded in a service's program, only in its arguments")
		}
		for i := 1; i < len(service.Args); i++ {
			c.checkProperties(service.Args[i], service.Source.ArgPos(i))
		}
	}
	for command := range c.Config.Commands {
		k := keyword.Command(command.Keyword)
		c.checkRetired(k, command)
		if command.Keyword == "setprop" {
			c.checkSetprop(command)
		}
		for arg := range arguments(k, command) {
			if !arg.known() {
				c.checkProperties(arg.text, arg.pos)
			} else if code, err := lookUp(c.Config.IDs, arg); err != nil {
				c.adopt(c.Config.UnknownID(arg.pos, code, arg.text, err))
			}
		}
	}
}

// checkRetired speaks of the ignored keywords that are of no use on a device either.
func (c *checker) checkRetired(k *keyword.Keyword, line rcparse.Line) {
	if k.Ignored && k.Origin == keyword.Retired && !c.stillHas(k, line.Pos) {
		c.list.Warnf(line.Pos, rcload.CodeIgnored, "%s does nothing here, and Android dropped it after version %s", k.Name, k.Until)
	}
}

func (c *checker) checkOptions(service *rcload.Service) {
	seen := map[string]rcparse.Line{}
	for _, option := range service.Source.Options {
		k := keyword.Option(option.Keyword)
		c.checkRetired(k, option)
		earlier, repeated := seen[k.Name]
		seen[k.Name] = option
		switch {
		case !repeated, k.Repeats, earlier.String() == option.String():
		case k.Name == "enter_namespace", k.Name == "reboot_on_failure": // The loader refuses these.
		case k.Name == "group":
			c.list.Warnf(option.Pos, codeRepeatedOption, "this replaces the primary group of line %d; name all groups in one line", earlier.Pos.Line)
		default:
			c.list.Warnf(option.Pos, codeRepeatedOption, "this replaces the %s of line %d, and does not add to it", k.Name, earlier.Pos.Line)
		}
	}
}

// checkAfter finds a service that seems to wait for a job, and does not.
func (c *checker) checkAfter(service *rcload.Service) {
	for _, option := range service.Source.Options {
		for i, name := range option.Args {
			if job := c.Config.Service(name); option.Keyword == "after" && job != nil && job.Oneshot && !mentions(job, "ready", "interface", "schedule", "pid_file") {
				c.list.Warnf(option.ArgPos(i), CodeAfterOneshot,
					`this waits only until %s has started, not until it has finished; to wait for that, give %[1]s the option "ready exit"`, name)
			}
		}
	}
}

// checkProperties judges the names in a token's ${...}.
func (c *checker) checkProperties(token string, pos diag.Position) {
	_, _ = rcparse.Expand(token, func(name string) string { // The loader reports bad syntax.
		isVariable := name == strings.ToUpper(name) && !strings.Contains(name, ".")
		if err := keyword.CheckPropertyName(name); err != nil {
			c.list.Errorf(pos, rcload.CodeBadExpansion, "%v", err)
		} else if isVariable && c.Property(name) == "" {
			c.list.Warnf(pos, rcload.CodeBadExpansion, "${%[1]s} is a property, not an environment variable; write ${env.%[1]s} for halinit's own, or $${%[1]s} to leave it for a shell", name)
		}
		return name
	})
}

func (c *checker) checkSetprop(command rcparse.Line) {
	name, value := command.Args[0], command.Args[1]
	if old, isSet := c.Properties[name]; isSet && proprule.ReadOnly(name) && (old != value || !c.built) {
		c.list.Warnf(command.ArgPos(0), codeReadOnly, "%s is read-only and is %q before any action runs, so this fails", name, old)
	}
	if err := c.Types.Check(name, value); err != nil && !strings.Contains(name+value, "$") {
		c.list.Errorf(command.ArgPos(1), codePropertyType, "%v", proprule.SetError(name, err))
	}
}

// lookUp returns the code and error for an argument that is an unknown user or group.
func lookUp(table *ids.Table, arg argument) (code string, err error) {
	switch {
	case arg.Kind == keyword.User && arg.known():
		_, err = table.User(arg.text)
		return rcload.CodeUnknownUser, err
	case arg.Kind == keyword.Group && arg.known():
		_, err = table.Group(arg.text)
		return rcload.CodeUnknownGroup, err
	}
	return "", nil
}
