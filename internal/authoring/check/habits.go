package check

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/rcparse"
)

// checkHabits finds lines that are valid, but written as for a shell or another
// init, and so do not do what they seem to.
func (c *checker) checkHabits() {
	for _, service := range c.Config.Services {
		c.checkCommandLine(service.Args, service.Source.ArgPos)
		for _, option := range service.Source.Options {
			c.checkUnexpanded(option)
			if option.Keyword == "healthcheck" && service.Health != nil {
				c.checkFinalCommandLine(option, service.Health.Args)
			}
		}
	}
	for command := range c.Config.Commands {
		switch command.Keyword {
		case "exec", "exec_background":
			c.checkExec(command)
		case "mount":
			c.checkMount(command)
		}
	}
	for _, action := range c.Config.Actions {
		for _, condition := range action.Conditions {
			c.checkCondition(condition)
		}
	}
}

// checkCommandLine judges a program and its arguments, which no shell reads.
func (c *checker) checkCommandLine(args []string, position func(int) diag.Position) {
	switch name, _, assigns := strings.Cut(args[0], "="); {
	case assigns && !strings.Contains(name, "/"):
		c.list.Warnf(position(0), codeShellSyntax, `%q is taken for the program; set a variable with the option "setenv" or the command "export"`, args[0])
	case strings.Contains(args[0], " ") && !c.rooted: // Below a root, the program is looked for.
		c.list.Warnf(position(0), codeShellSyntax, "all of %q is taken for the program's name; write its arguments outside the quotes", args[0])
	}
	if i := slices.IndexFunc(args, isShellOperator); i > 0 {
		c.list.Warnf(position(i), codeShellSyntax, `no shell reads this line, so the program gets %q as an argument; for a shell, run /bin/sh -c "COMMAND"`, args[i])
	}
}

// checkFinalCommandLine is checkCommandLine for the arguments that end a line.
func (c *checker) checkFinalCommandLine(line rcparse.Line, args []string) {
	c.checkCommandLine(args, func(i int) diag.Position { return line.ArgPos(len(line.Args) - len(args) + i) })
}

func isShellOperator(arg string) bool {
	switch operator, _, _ := strings.Cut(arg, "/"); operator {
	case ">", ">>", "2>", "2>>", "&>", "2>&1", ">&2", "<", "|", "||", "&", "&&":
		return true
	}
	return false
}

// checkExec finds the two ways to misplace the user.
func (c *checker) checkExec(command rcparse.Line) {
	exec, err := keyword.ParseExec(command.Args)
	if err != nil {
		return // The loader reports it.
	}
	first, hasDashes := command.Args[0], len(exec.Args) < len(command.Args)
	switch isLabel := first == "-" || strings.HasPrefix(first, "u:"); {
	case isLabel && !hasDashes:
		c.list.Warnf(command.ArgPos(0), rcload.CodeBadValue, `%q is taken for the program; put "--" before the real one`, first)
	case !isLabel && hasDashes && first != "--" && !strings.ContainsAny(first, ":$"):
		c.list.Warnf(command.ArgPos(0), rcload.CodeBadValue,
			`as "--" follows, %q is taken for an SELinux label, and is neither the user nor the program; write %s - USER -- PROGRAM`, first, command.Keyword)
	}
	c.checkFinalCommandLine(command, exec.Args)
}

// checkMount finds the flags that halinit refuses, and that Android silently drops.
func (c *checker) checkMount(command rcparse.Line) {
	const firstFlag = 3
	for i := firstFlag; i < len(command.Args)-1; i++ {
		if err := keyword.CheckMountFlag(command.Args[i]); err != nil && !strings.Contains(command.Args[i], "$") {
			c.list.Warnf(command.ArgPos(i), rcload.CodeBadValue, "%v", err)
			return // The remedy is the same for those that follow.
		}
	}
}

// checkUnexpanded finds a property or a variable in an option that takes its text as it is.
func (c *checker) checkUnexpanded(option rcparse.Line) {
	for arg := range arguments(keyword.Option(option.Keyword), option) {
		extendsItself := option.Keyword == "setenv" && strings.Contains(arg.text, "$"+option.Args[0])
		isLookedUp := arg.Kind == keyword.User || arg.Kind == keyword.Group || arg.Kind == keyword.Service
		if !arg.Expanded && !arg.Expands(arg.text) && !isLookedUp && (extendsItself || strings.Contains(arg.text, "${")) {
			c.list.Warnf(arg.pos, rcload.CodeBadExpansion, "nothing is expanded in the %s of %s, so it is %q to the letter", arg.Name, option.Keyword, arg.text)
		}
	}
}

// publishedStates are the values that a condition on init.svc.NAME can meet.
var publishedStates = []string{"running", "stopping", "stopped", "restarting", "*", ""}

// checkCondition finds a value that the property will hardly ever have.
func (c *checker) checkCondition(condition rcparse.Trigger) {
	var advice string
	switch value := condition.Value; {
	case strings.HasPrefix(value, "="):
		advice = `compare with one "="`
	case strings.Contains(value, "&&"):
		advice = `put spaces around "&&"`
	case strings.Contains(value, "${"):
		advice = "nothing is expanded in a trigger"
	case strings.Contains(value, "*") && value != "*":
		advice = `"*" matches any value only when it stands alone`
	case strings.HasPrefix(condition.Property, proprule.StatePrefix) && !slices.Contains(publishedStates, value):
		advice = "a service is running, stopping, stopped or restarting"
	case condition.Property == "sys.boot_completed" && value == "true":
		advice = "it is set to 1"
	default:
		return
	}
	c.list.Warnf(condition.Pos, rcload.CodeBadTrigger, "this waits for %s to be %q to the letter; %s", condition.Property, condition.Value, advice)
}
