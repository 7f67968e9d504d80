package keyword

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
)

// Origin says which init knows a keyword.
type Origin int

const (
	// Android keywords are those of Android 14 and 15.
	Android Origin = iota
	// Retired keywords are those that only an older Android had.
	Retired
	// Halinit keywords are halinit's own.
	Halinit
)

// Keyword is a service option or a command.
type Keyword struct {
	Name   string
	Params []Param
	Help   string

	Origin Origin
	// Until is the last Android version that accepted a retired keyword.
	Until string
	// Ignored keywords parse, but mean nothing off Android.
	Ignored bool
	// MachineWide commands act beyond any root folder, so --root skips them.
	MachineWide bool
	// Repeats is set for options whose lines add up. Of the others, the last wins.
	Repeats bool

	// syntax and bind replace what Params alone would give.
	syntax string
	bind   func(args []string) ([]Param, error)
	// verify judges arguments together, once each is known to be good.
	verify func(args []string) error
}

var optionsByName, commandsByName = index(options), index(commands)

func index(table []*Keyword) map[string]*Keyword {
	byName := make(map[string]*Keyword, len(table))
	for _, k := range table {
		byName[k.Name] = k
	}
	return byName
}

// Option returns the service option of that name, or nil.
func Option(name string) *Keyword { return optionsByName[name] }

// Command returns the command of that name, or nil.
func Command(name string) *Keyword { return commandsByName[name] }

// Options yields every service option in alphabetical order.
func Options() iter.Seq[*Keyword] { return slices.Values(options) }

// Commands yields every command in alphabetical order.
func Commands() iter.Seq[*Keyword] { return slices.Values(commands) }

// OptionNames yields the name of every service option, in no order.
func OptionNames() iter.Seq[string] { return maps.Keys(optionsByName) }

// CommandNames yields the name of every command, in no order.
func CommandNames() iter.Seq[string] { return maps.Keys(commandsByName) }

// Usage returns the keyword with its parameters: "chown USER [GROUP] PATH".
func (k *Keyword) Usage() string {
	if k.syntax != "" {
		return k.Name + " " + k.syntax
	}
	var usage strings.Builder
	usage.WriteString(k.Name)
	open := 0
	for i, p := range k.Params {
		usage.WriteByte(' ')
		switch {
		case !p.Optional && p.Many:
			usage.WriteString(p.placeholder() + "...")
		case !p.Optional:
			usage.WriteString(p.placeholder())
		case p.Many:
			usage.WriteString("[" + p.placeholder() + "]...")
		case i+1 < len(k.Params) && k.Params[i+1].Optional:
			usage.WriteString("[" + p.placeholder())
			open++
		default:
			usage.WriteString("[" + p.placeholder() + "]")
		}
	}
	return usage.String() + strings.Repeat("]", open)
}

// Unlimited is the upper bound of a keyword that takes any number of arguments.
const Unlimited = int(^uint(0) >> 1)

// Arity returns the least and the most arguments that the keyword takes.
func (k *Keyword) Arity() (least, most int) {
	for i := range k.Params {
		p := &k.Params[i]
		if !p.Optional {
			least++
		}
		switch {
		case p.Many && p.atMost == 0:
			most = Unlimited
		case most != Unlimited:
			most += max(p.atMost, 1)
		}
	}
	return least, most
}

// CheckCount returns an error unless the keyword takes n arguments.
func (k *Keyword) CheckCount(n int) error {
	least, most := k.Arity()
	if n >= least && n <= most {
		return nil
	}
	want := fmt.Sprintf("%d to %s", least, arguments(most))
	switch most {
	case least:
		want = arguments(least)
	case Unlimited:
		want = "at least " + arguments(least)
	}
	if most == 0 {
		return fmt.Errorf("%s takes %s, found %d", k.Name, want, n)
	}
	return fmt.Errorf("%s takes %s, found %d; usage: %s", k.Name, want, n, k.Usage())
}

func arguments(n int) string {
	switch n {
	case 0:
		return "no arguments"
	case 1:
		return "1 argument"
	}
	return fmt.Sprintf("%d arguments", n)
}

// Bind returns the parameter that each argument stands for. The result must not be changed.
func (k *Keyword) Bind(args []string) ([]Param, error) {
	if err := k.CheckCount(len(args)); err != nil {
		return nil, err
	}
	if k.bind != nil {
		return k.bind(args)
	}
	least, _ := k.Arity()
	spare := len(args) - least
	var bound []Param
	// Nearly every line binds to a run of the parameters, which takes no copy.
	first := 0
	for i := range k.Params {
		p := &k.Params[i]
		if p.Optional {
			if spare == 0 || p.flag && args[len(bound)] != p.choices[0] {
				continue
			}
			spare--
		}
		if len(bound) == 0 {
			first = i
		}
		if first+len(bound) == i && (len(bound) == 0 || &bound[0] == &k.Params[first]) {
			bound = k.Params[first : i+1 : i+1]
		} else {
			bound = append(bound, *p)
		}
		for n := 1; p.Many && spare > 0 && n != p.atMost; n, spare = n+1, spare-1 {
			bound = append(bound, *p)
		}
	}
	if spare > 0 {
		return nil, fmt.Errorf("%s has too many arguments; usage: %s", k.Name, k.Usage())
	}
	return bound, nil
}

// ArgError is a fault in one argument.
type ArgError struct {
	Index int
	Err   error
}

func (e *ArgError) Error() string { return e.Err.Error() }
func (e *ArgError) Unwrap() error { return e.Err }

// Check judges arguments that are expanded already, all but whether the users,
// groups and services that they name exist. An error that one argument is to
// blame for is an *ArgError.
func (k *Keyword) Check(args []string) error {
	return k.check(args, func(int, Param) bool { return false })
}

// CheckWritten is Check for arguments as a file has them. It passes over those
// whose values only expansion will tell.
func (k *Keyword) CheckWritten(args []string) error {
	isCommand := Command(k.Name) == k
	return k.check(args, func(i int, p Param) bool {
		return isCommand && strings.Contains(args[i], "$") || p.Expands(args[i])
	})
}

func (k *Keyword) check(args []string, unknown func(int, Param) bool) error {
	params, err := k.Bind(args)
	if err != nil {
		return err
	}
	allKnown := true
	for i, p := range params {
		if unknown(i, p) {
			allKnown = false
		} else if err := p.checkValue(args[i]); err != nil {
			return &ArgError{i, err}
		}
	}
	if allKnown && k.verify != nil {
		return k.verify(args)
	}
	return nil
}
