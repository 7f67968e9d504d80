package rcparse

import (
	"errors"
	"fmt"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
)

// builder judges sections and lines, whichever spelling they came in, and
// collects the good ones.
type builder struct {
	file  *File
	diags diag.List
}

// maxDiagnostics ends the reading of a file that is no script at all, whose
// messages would take far more memory than its text.
const maxDiagnostics = 10_000

// givesUp reports whether the file has too many faults to go on at pos, and says so.
func (b *builder) givesUp(pos Position) bool {
	if len(b.diags) < maxDiagnostics {
		return false
	}
	b.diags.Errorf(pos, codeTooLarge, "the file has more problems than the limit of %d, so the rest is not read", maxDiagnostics)
	return true
}

// reject reports an error in a line. If the line has a look-alike character,
// that is the likelier cause, so the message names it.
func (b *builder) reject(line Line, pos Position, code, format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	for i, text := range line.tokens() {
		if odd, found := textfile.FindOddity(text); found {
			message, _, _ = strings.Cut(message, ";")
			b.diags.Errorf(line.ArgPos(i-1), codeLookalike, "%s; the line has %s", message, odd)
			return
		}
	}
	b.diags.Errorf(pos, code, "%s", message)
}

func (b *builder) addImport(header Line) {
	switch {
	case len(header.Args) != 1:
		b.reject(header, header.Pos, codeArgumentCount, "import takes 1 argument, found %d; usage: import PATH", len(header.Args))
	case header.Args[0] == "":
		b.reject(header, header.ArgPos(0), codeBadValue, "the path is empty")
	default:
		b.file.Imports = append(b.file.Imports, Import{Pos: header.ArgPos(0), Path: header.Args[0]})
	}
}

// service returns the service that a header starts, and whether the header is good.
func (b *builder) service(header Line) (*Service, bool) {
	if len(header.Args) < 2 || header.Args[1] == "" {
		b.reject(header, header.Pos, codeArgumentCount, "a service needs a name and a program; usage: service NAME PROGRAM [ARG]...")
		return &Service{}, false
	}
	if err := keyword.CheckServiceName(header.Args[0]); err != nil {
		b.reject(header, header.ArgPos(0), codeBadValue, "%v", err)
		return &Service{}, false
	}
	return &Service{Pos: header.ArgPos(0), Name: header.Args[0], Args: header.Args[1:], argPos: header.argPos[1:]}, true
}

// action returns the action whose triggers are the header's arguments, and
// whether they are good.
func (b *builder) action(header Line) (*Action, bool) {
	if len(header.Args) == 0 {
		b.reject(header, header.Pos, codeBadTrigger, "an action needs a trigger, such as boot or property:NAME=VALUE")
		return &Action{}, false
	}
	action := &Action{Pos: header.Pos}
	seen := map[string]Trigger{} // by property, and the event under ""
	for i, text := range header.Args {
		trigger, err := parseTrigger(text)
		if earlier, repeated := seen[trigger.Property]; err == nil && repeated {
			err = fmt.Errorf("%q and %q cannot both be triggers of one action: it has at most one event, and one condition for each property", earlier, trigger)
		}
		if err != nil {
			b.reject(header, header.ArgPos(i), codeBadTrigger, "%v", err)
			return action, false
		}
		trigger.Pos = header.ArgPos(i)
		seen[trigger.Property] = trigger
		action.Triggers = append(action.Triggers, trigger)
	}
	return action, true
}

func parseTrigger(text string) (Trigger, error) {
	condition, isCondition := strings.CutPrefix(text, propertyPrefix)
	if !isCondition {
		if strings.Contains(text, "&&") {
			return Trigger{}, fmt.Errorf(`invalid trigger %q: put spaces around "&&"`, text)
		}
		if strings.Contains(text, "=") {
			return Trigger{}, fmt.Errorf("invalid trigger %q; did you mean %q?", text, propertyPrefix+afterMisspeltPrefix(text))
		}
		return Trigger{Event: text}, keyword.CheckEvent(text)
	}
	name, value, hasValue := strings.Cut(condition, "=")
	switch {
	case !hasValue:
		return Trigger{}, fmt.Errorf(`invalid trigger %q: expected property:NAME=VALUE with no spaces, where a VALUE of * matches any`, text)
	case name == "":
		return Trigger{}, fmt.Errorf("invalid trigger %q: the property name is empty", text)
	}
	return Trigger{Property: name, Value: value}, nil
}

func afterMisspeltPrefix(text string) string {
	if prefix, rest, found := strings.Cut(text, ":"); found && !strings.ContainsAny(prefix, ".=") {
		return rest
	}
	return text
}

func (b *builder) addOption(service *Service, line Line) {
	if b.goodOption(line) {
		service.Options = append(service.Options, line)
	} else {
		service.Skipped = append(service.Skipped, line)
	}
}

func (b *builder) goodOption(line Line) bool {
	option := keyword.Option(line.Keyword)
	switch {
	case line.Keyword == "restart":
		b.reject(line, line.Pos, codeMisplaced, `"restart" is a command, not a service option; a service restarts unless it is "oneshot", and "onrestart restart NAME" restarts another with it`)
		return false
	case option == nil && keyword.Command(line.Keyword) != nil:
		b.reject(line, line.Pos, codeMisplaced, `%q is a command, not a service option; put it in an "on" section, or after "onrestart"`, line.Keyword)
		return false
	case option == nil:
		b.reject(line, line.Pos, codeUnknownOption, "unknown option %q%s", line.Keyword, hint(line.Keyword, keyword.OptionNames()))
		return false
	case !b.goodCount(option, line):
		return false
	case option.Name == "onrestart":
		return b.goodCommand(line.Nested())
	}
	err := option.CheckWritten(line.Args)
	if err == nil {
		return true
	}
	pos := line.Pos
	if bad, ok := errors.AsType[*keyword.ArgError](err); ok {
		pos = line.ArgPos(bad.Index)
	}
	b.reject(line, pos, codeBadValue, "%v", err)
	return false
}

func (b *builder) addCommand(action *Action, line Line) {
	if b.goodCommand(line) {
		action.Commands = append(action.Commands, line)
	}
}

// goodCommand leaves the values alone: a command has none until it is expanded.
func (b *builder) goodCommand(line Line) bool {
	command := keyword.Command(line.Keyword)
	switch {
	case command == nil && keyword.Option(line.Keyword) != nil:
		b.reject(line, line.Pos, codeMisplaced, `%q is a service option, not a command; put it in a "service" section`, line.Keyword)
		return false
	case command == nil:
		b.reject(line, line.Pos, codeUnknownCommand, "unknown command %q%s", line.Keyword, hint(line.Keyword, keyword.CommandNames()))
		return false
	}
	return b.goodCount(command, line)
}

func (b *builder) goodCount(k *keyword.Keyword, line Line) bool {
	err := k.CheckCount(len(line.Args))
	if err != nil {
		_, most := k.Arity()
		b.reject(line, line.ArgPos(most), codeArgumentCount, "%v", err)
	}
	return err == nil
}
