package rcload

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

func (l *loader) addAction(source *rcparse.Action) {
	action := &Action{Pos: source.Pos, Trigger: source.Trigger()}
	for _, trigger := range source.Triggers {
		if trigger.Event != "" {
			action.Event = trigger.Event
			continue
		}
		action.Conditions = append(action.Conditions, trigger)
		err := keyword.CheckPropertyName(trigger.Property)
		if err == nil && !strings.HasPrefix(trigger.Property, keyword.EnvPrefix) {
			err = keyword.CheckPropertyValue(trigger.Property, trigger.Value)
		}
		if err != nil {
			l.diags.Errorf(trigger.Pos, CodeBadTrigger, "%v%s", err, oddity(trigger.String()))
		}
	}
	for _, command := range source.Commands {
		if command := l.modernCommand(command); l.goodCommand(command) {
			action.Commands = append(action.Commands, command)
		}
	}
	if len(action.Commands) > 0 {
		l.config.Actions = append(l.config.Actions, action)
	}
}

// goodCommand reports a command that is bound to fail whenever it runs.
func (l *loader) goodCommand(line rcparse.Line) bool {
	return l.expandable(line.Args, 0, line.ArgPos) && l.goodValues(line, keyword.Command(line.Keyword).CheckWritten(line.Args))
}

// goodValues reports the outcome of checking a line's arguments.
func (l *loader) goodValues(line rcparse.Line, err error) bool {
	if bad, ok := errors.AsType[*keyword.ArgError](err); ok {
		advice := oddity(line.Args[bad.Index])
		// A path in another argument's place comes of a shell's order or habits: mkdir /a /b.
		if command := keyword.Command(line.Keyword); command != nil && strings.HasPrefix(line.Args[bad.Index], "/") {
			advice += "; usage: " + command.Usage()
		}
		l.diags.Errorf(line.ArgPos(bad.Index), CodeBadValue, "%v%s", err, advice)
	} else if err != nil {
		l.diags.Errorf(line.Pos, CodeBadValue, "%v", err)
	}
	return err == nil
}

// oddity ends the message about a bad value with its likely cause, if it has one.
func oddity(value string) string {
	if odd, found := textfile.FindOddity(value); found {
		return "; it has " + odd.String()
	}
	return ""
}

// expandable reports the arguments, from first on, that no values of properties
// could expand.
func (l *loader) expandable(args []string, first int, position func(int) diag.Position) bool {
	good := true
	for i := first; i < len(args); i++ {
		if _, err := rcparse.Expand(args[i], func(string) string { return "set" }); err != nil {
			l.diags.Errorf(position(i), CodeBadExpansion, "%v", err)
			good = false
		}
	}
	return good
}

// mentionsDeny goes by the text, since a block in error is missing from the model.
func mentionsDeny(text string) bool {
	return strings.Contains(strings.ToLower(text), "deny") && regexp.MustCompile(`(?im)^[^#\n]*\bdeny\s*[{"]`).MatchString(text)
}

func (l *loader) addRule(source rcparse.Rule) {
	rule := Rule{Rule: source}
	for _, name := range source.Users {
		if user, err := l.user(name, source.Pos); err == nil {
			rule.UIDs = append(rule.UIDs, user.UID)
		}
	}
	for _, name := range source.Groups {
		if gid, err := l.group(name, source.Pos); err == nil {
			rule.GIDs = append(rule.GIDs, gid)
		}
	}
	for _, pattern := range slices.Concat(source.Set, source.Control, source.Register, source.Find) {
		if strings.Contains(strings.TrimSuffix(pattern, "*"), "*") {
			l.diags.Errorf(source.Pos, CodeBadValue, `the pattern %q matches nothing: "*" works only at the end`, pattern)
		}
	}
	for _, pattern := range slices.Concat(source.Register, source.Find) {
		if name, _ := fqname.Parse(pattern); name.Interface == "" && !strings.Contains(pattern, "*") {
			l.diags.Errorf(source.Pos, CodeBadValue, `the pattern %q matches nothing; write PACKAGE@1.0::INTERFACE, or end it in "*"`, pattern)
		}
	}
	l.config.Policy = append(l.config.Policy, rule)
}

// ExecService returns the oneshot service that an exec or exec_background
// command stands for, named after its program. The arguments must have been
// expanded, and so the service's Args must not be again.
func (c *Config) ExecService(pos diag.Position, args []string) (*Service, error) {
	exec, err := keyword.ParseExec(args)
	if err != nil {
		return nil, err
	}
	service := newService(pos, exec.Args[0], exec.Args)
	service.Oneshot = true
	if exec.User != "" {
		user, err := c.IDs.User(exec.User)
		if err != nil {
			return nil, err
		}
		service.User = &user
	}
	for _, name := range exec.Groups {
		gid, err := c.IDs.Group(name)
		if err != nil {
			return nil, err
		}
		service.Groups = append(service.Groups, gid)
	}
	return service, nil
}

// Ignored returns a warning for the first use of each keyword that means
// nothing off Android.
func (c *Config) Ignored() diag.List {
	var first []rcparse.Line
	uses := map[string]int{}
	note := func(k *keyword.Keyword, line rcparse.Line) {
		if !k.Ignored {
			return
		}
		if uses[k.Name]++; uses[k.Name] == 1 {
			first = append(first, line)
		}
	}
	for _, service := range c.Services {
		for _, option := range service.Source.Options {
			note(keyword.Option(option.Keyword), option)
		}
	}
	for command := range c.Commands {
		note(keyword.Command(command.Keyword), command)
	}
	var list diag.List
	for _, line := range first {
		others := ""
		if n := uses[line.Keyword]; n > 1 {
			others = fmt.Sprintf(" (%d uses in all)", n)
		}
		list.Warnf(line.Pos, CodeIgnored, "%s means nothing off Android and is ignored%s", line.Keyword, others)
	}
	list.Sort()
	return list
}

// Commands yields the commands of every action, and then of every onrestart line.
func (c *Config) Commands(yield func(rcparse.Line) bool) {
	for _, action := range c.Actions {
		for _, command := range action.Commands {
			if !yield(command) {
				return
			}
		}
	}
	for _, service := range c.Services {
		for _, command := range service.OnRestart {
			if !yield(command) {
				return
			}
		}
	}
}
