package keyword

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
)

// Kind is the sort of thing that an argument names, where that is something
// defined elsewhere.
type Kind int

// The kinds of argument. A Value names nothing.
const (
	Value Kind = iota
	User
	Group
	Service
	Class
	Event
	Instance // of an interface: name/instance
	Program
)

// Param is one parameter of a keyword.
type Param struct {
	// Name is its attribute in HCL, and in capitals its placeholder in a usage line.
	Name     string
	Kind     Kind
	Optional bool
	Many     bool
	// Expanded is set for an option's parameter in which ${property} works. It
	// does in every parameter of a command.
	Expanded bool
	// FromEnv is set for one that is expanded only if it mentions ${env.NAME}, and
	// is otherwise taken to the letter, as on Android.
	FromEnv bool
	// Numeric parameters need no quotes in HCL.
	Numeric bool
	// Boolean parameters are true or false, which HCL writes without quotes.
	Boolean bool
	// Own is set for a parameter that halinit has added to a keyword of Android's.
	Own bool

	atMost  int // bounds Many, unless zero
	choices []string
	flag    bool // it is there only if the argument is its one choice
	check   func(string) error
}

func (p Param) optional() Param         { p.Optional = true; return p }
func (p Param) many() Param             { p.Many = true; return p }
func (p Param) upTo(n int) Param        { p.Many, p.atMost = true, n; return p }
func (p Param) named(name string) Param { p.Name = name; return p }
func (p Param) own() Param              { p.Own = true; return p }
func (p Param) expanded() Param         { p.Expanded = true; return p }
func (p Param) fromEnv() Param          { p.FromEnv = true; return p }

// Expands reports whether an option's argument is expanded.
func (p Param) Expands(arg string) bool {
	return p.Expanded && strings.Contains(arg, "$") || p.FromEnv && strings.Contains(arg, "${"+EnvPrefix)
}

// Choices returns the words that the parameter takes, if it takes only so many.
func (p Param) Choices() []string { return p.choices }

func (p Param) placeholder() string {
	if p.choices != nil {
		return strings.Join(p.choices, "|")
	}
	return strings.ToUpper(p.Name)
}

func (p Param) checkValue(arg string) error {
	switch {
	case p.choices != nil:
		return checkChoice(p.Name, arg, p.choices...)
	case p.Kind != Value && arg == "":
		return fmt.Errorf("the %s is empty", p.Name)
	case p.check != nil:
		return p.check(arg)
	}
	return nil
}

func checkChoice(what, arg string, choices ...string) error {
	if slices.Contains(choices, arg) {
		return nil
	}
	return fmt.Errorf("invalid %s %q: expected %s%s", what, arg, orList(choices), suggest.Hint(arg, slices.Values(choices)))
}

func orList(words []string) string {
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}

func params(list ...Param) []Param { return list }

func text(name string) Param { return Param{Name: name} }

func choice(name string, choices ...string) Param { return Param{Name: name, choices: choices} }

func boolean(name string) Param {
	return Param{Name: name, Boolean: true, choices: []string{"true", "false"}}
}

// flag makes a parameter that is there only if the argument is that word.
func flag(word string) Param {
	return Param{Name: "flag", Optional: true, choices: []string{word}, flag: true}
}

func integer(name string, least, most int64) Param {
	return Param{Name: name, Numeric: true, check: func(arg string) error {
		n, err := ParseInt(arg)
		switch {
		case err == nil && n >= least && n <= most:
			return nil
		case most >= maxCount:
			return fmt.Errorf("invalid %s %q: expected a whole number, at least %d", name, arg, least)
		}
		return fmt.Errorf("invalid %s %q: expected a whole number from %d to %d", name, arg, least, most)
	}}
}

// parsed makes a parameter that is good if parse accepts it.
func parsed[T any](name string, parse func(string) (T, error)) Param {
	return Param{Name: name, check: func(arg string) error {
		_, err := parse(arg)
		return err
	}}
}

func numeric(p Param) Param { p.Numeric = true; return p }

const (
	maxCount = 1<<31 - 1
	maxBytes = 1<<63 - 1
)

var (
	user     = Param{Name: "user", Kind: User}
	group    = Param{Name: "group", Kind: Group}
	service  = Param{Name: "service", Kind: Service}
	class    = Param{Name: "class", Kind: Class}
	event    = Param{Name: "event", Kind: Event, check: CheckEvent}
	program  = Param{Name: "program", Kind: Program}
	instance = Param{Name: "interface/instance", Kind: Instance, check: checkInstance}
	path     = Param{Name: "path", check: checkPath}
	property = Param{Name: "property", check: CheckPropertyName}
	envName  = Param{Name: "name", check: checkEnvName}
	mode     = parsed("mode", ParseMode)
	seconds  = numeric(parsed("seconds", ParseSeconds))
	period   = numeric(parsed("seconds", parsePositiveSeconds))
	sequel   = choice("action", "restart", "stop", "shutdown")
	rest     = text("arg").optional().many()

	rlimitParams = params(parsed("resource", parseResource), numeric(parsed("soft", parseLimit)), numeric(parsed("hard", parseLimit)))
)

// AIDL stands in an interface line in place of a HIDL name.
const AIDL = "aidl"

func checkInterface(arg string) error {
	if arg == AIDL {
		return nil
	}
	_, err := fqname.ParseInterface(arg)
	return err
}

func checkInstance(arg string) error {
	if strings.HasPrefix(arg, AIDL+"/") {
		return nil
	}
	_, err := fqname.ParseInstance(arg)
	return err
}

func checkInstanceName(arg string) error {
	if arg == "" {
		return errors.New(`the instance is empty; the usual one is "default"`)
	}
	return nil
}

func checkPath(arg string) error {
	if arg == "" {
		return errors.New("the path is empty")
	}
	return nil
}

func checkAbsolutePath(arg string) error {
	if !strings.HasPrefix(arg, "/") || strings.Contains(arg, "../") {
		return fmt.Errorf(`invalid path %q: expected an absolute one without "../"`, arg)
	}
	return nil
}

func checkSocketName(arg string) error {
	if arg == "" || slices.Contains(strings.Split(arg, "/"), "..") {
		return fmt.Errorf("invalid socket name %q: expected a name below /dev/socket", arg)
	}
	return nil
}

func checkEnvName(arg string) error {
	if arg == "" || strings.Contains(arg, "=") {
		return fmt.Errorf(`invalid variable name %q: the name and the value are two arguments, with no "="`, arg)
	}
	return nil
}

func checkPowerctl(arg string) error {
	if !strings.HasPrefix(arg, "reboot") && !strings.HasPrefix(arg, "shutdown") {
		return fmt.Errorf(`invalid target %q: expected "shutdown[,REASON]" or "reboot[,TARGET]"`, arg)
	}
	return nil
}

func checkMkdirOption(arg string) error {
	switch name, value, _ := strings.Cut(arg, "="); name {
	case "encryption":
		return checkChoice(name, value, "Require", "None", "Attempt", "DeleteIfNecessary")
	case "key":
		return checkChoice(name, value, "ref", "per_boot_ref")
	}
	return fmt.Errorf("invalid option %q: expected encryption=ACTION or key=KEY", arg)
}
