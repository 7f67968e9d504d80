package mock

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/termtext"
)

// maxMisfits bounds the errors, since a method that has changed misfits in every line of a long recording.
const maxMisfits = 20

// reply is a line that has been checked: an answer, or a call to a client's callback.
type reply struct {
	method         *hidl.Method
	given, results json.RawMessage            // as the line has its args and results
	args           map[string]json.RawMessage // those that were given, normalized
	err            error
	isCallback     bool
	named          bool      // its line names the instance
	server, caller int       // 0 unless the line tells
	start, end     time.Time // zero unless the line tells
	during, after  []*reply  // the callbacks that went with the call
	used           bool      // guarded by Mock.mu
}

func (r *reply) matches(args map[string]json.RawMessage) bool {
	for name, wanted := range r.args {
		if !bytes.Equal(wanted, args[name]) {
			return false
		}
	}
	return true
}

// Load reads replies, before the mock is served. Its error names each line that does
// not fit. The notes say what was passed over.
func (m *Mock) Load(path, text string) (notes []string, err error) {
	lines, err := parseLines(path, text)
	if err != nil {
		return nil, err
	}
	l := loading{Mock: m, skipped: map[string]int{}}
	m.types = map[string]*hidl.Type{}
	l.meet(m.iface, &l.served, &l.called)
	if l.instance, err = l.chooseInstance(lines); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var errs []error
	for _, line := range lines {
		if err := l.add(line); err != nil {
			errs = append(errs, fmt.Errorf("%s:%d: %w", path, line.number, err))
		}
		if len(errs) == maxMisfits {
			return nil, errors.Join(append(errs, fmt.Errorf("%s: the lines after %d were not checked", path, line.number))...)
		}
	}
	l.attachCallbacks()
	if len(lines) == 0 {
		notes = append(notes, path+": it is empty, so every answer is zero values")
	}
	if l.missed > 0 {
		notes = append(notes, fmt.Sprintf("%s: the recording lacks %d calls that the tracer missed", path, l.missed))
	}
	for _, name := range slices.Sorted(maps.Keys(l.skipped)) {
		notes = append(notes, fmt.Sprintf("%s: passed over %d of its lines, for %s", path, l.skipped[name], termtext.Escape(name)))
	}
	return notes, errors.Join(errs...)
}

// placed returns a reply that has only the line's times and processes.
func (l *line) placed() *reply {
	start, _ := time.Parse(time.RFC3339Nano, l.Time) // A mock can do without.
	return &reply{
		start: start, end: start.Add(time.Duration(l.Micros) * time.Microsecond),
		named: l.Instance != "", server: l.Server, caller: l.Caller,
	}
}

// loading is a mock while it reads its replies.
type loading struct {
	*Mock
	instance string // whose lines count
	// The interfaces that the mock and its objects can have, and those that its clients' can.
	served, called []*hidl.Type
	sequence       []*reply // answers and callbacks, as in the file
	skipped        map[string]int
	missed         uint64
}

// meet adds an interface to one side, and those that its methods pass to the side that serves them.
func (l *loading) meet(iface *hidl.Type, side, other *[]*hidl.Type) {
	if slices.Contains(*side, iface) {
		return
	}
	*side = append(*side, iface)
	for _, method := range iface.AllMethods() {
		for _, t := range hidl.InterfacesIn(method.Results) {
			l.meet(t, side, other)
		}
		for _, t := range hidl.InterfacesIn(method.Args) {
			l.meet(t, other, side)
		}
	}
}

// lookUp returns the interface of that name, or nil if its file cannot be had.
func (l *loading) lookUp(text string) *hidl.Type {
	iface, known := l.types[text]
	if name, err := fqname.ParseInterface(text); !known && err == nil {
		iface, _ = l.loader.Interface(name)
		l.types[text] = iface
	}
	return iface
}

// chooseInstance lets a recording of one instance serve for an instance of any name.
func (l *loading) chooseInstance(lines []line) (string, error) {
	var names []string
	for _, line := range lines {
		iface := l.lookUp(line.Interface)
		if line.Instance != "" && (line.Interface == "" || iface != nil && related(iface, l.iface)) && !slices.Contains(names, line.Instance) {
			names = append(names, line.Instance)
		}
	}
	switch {
	case len(names) == 0 || slices.Contains(names, l.name.Instance):
		return l.name.Instance, nil
	case len(names) == 1:
		return names[0], nil
	}
	return "", fmt.Errorf("it has replies of the instances %q, and none of %q", names, l.name.Instance)
}

func (l *loading) add(line line) error {
	if line.Missed > 0 {
		l.missed += line.Missed
		return nil
	}
	candidates := slices.Concat(l.served, l.called)
	if line.Interface != "" {
		if _, err := fqname.ParseInterface(line.Interface); err != nil {
			return err
		}
		iface := l.lookUp(line.Interface)
		if candidates = []*hidl.Type{iface}; !l.admit(iface) {
			l.skipped[line.Interface]++
			return nil
		}
	}
	switch {
	case line.Instance != "" && line.Instance != l.instance:
		l.skipped["the instance "+line.Instance]++
		l.sequence = append(l.sequence, line.placed()) // Its callbacks are not this mock's either.
		return nil
	case line.Method == "" && line.Code != nil:
		return errors.New("the tracer could not decode this call; record it again, and give trace the .hal files with -r PREFIX:DIR")
	case line.Method == "":
		return errors.New(`the line has no "method"`)
	}
	var names []string
	for _, iface := range candidates {
		if method := iface.Method(line.Method); method != nil {
			return l.addCall(line, method, !slices.Contains(l.served, iface))
		}
		for _, method := range iface.AllMethods() {
			names = append(names, method.Name)
		}
	}
	return fmt.Errorf("%s has no method %q%s", candidates[0], line.Method, suggest.Hint(line.Method, slices.Values(names)))
}

// admit reports whether an interface is a version of one that is served or called, and adds it to those.
func (l *loading) admit(iface *hidl.Type) bool {
	isVersion := func(t *hidl.Type) bool { return iface != nil && related(t, iface) }
	switch {
	case slices.ContainsFunc(l.served, isVersion):
		l.meet(iface, &l.served, &l.called)
	case slices.ContainsFunc(l.called, isVersion):
		l.meet(iface, &l.called, &l.served)
	default:
		return false
	}
	return true
}

func (l *loading) addCall(line line, method *hidl.Method, isCallback bool) error {
	r := line.placed()
	r.method, r.given, r.results, r.err = method, line.Args, line.Results, line.failure()
	switch {
	case method.Interface.IsBase():
		l.skipped[method.Interface.String()]++
		return nil
	case line.Unfinished && !method.Oneway && !isCallback:
		l.skipped["calls that did not finish"]++
		return nil
	case method.InProcessOnly():
		return fmt.Errorf("%s works only within one process", method.Signature())
	case line.Results == nil && r.err == nil && len(method.Results) > 0 && !isCallback:
		return fmt.Errorf(`the line has neither "results" nor "error", for %s`, method.Signature())
	}
	args, err := l.checker().Normalize(method.Args, line.Args)
	if err != nil {
		return fmt.Errorf("the args do not fit %s: %w", method.Signature(), err)
	}
	if _, err := l.checker().Normalize(method.Results, line.Results); err != nil {
		return fmt.Errorf("the results do not fit %s: %w", method.Signature(), err)
	}
	given, _ := dynamic.Members(method.Args, line.Args) // Both have been through that.
	r.args, _ = dynamic.Members(method.Args, args)
	maps.DeleteFunc(r.args, func(name string, _ json.RawMessage) bool { return given[name] == nil })
	if r.isCallback = isCallback; !isCallback {
		l.replies[method] = append(l.replies[method], r)
	}
	l.sequence = append(l.sequence, r)
	return nil
}

// checker is an encoder that loads the interfaces that values name.
func (l *loading) checker() dynamic.Encoder {
	e := blank()
	object := e.Object
	e.Object = func(declared *hidl.Type, text string) (*hwbinder.Binder, error) {
		if _, err := fqname.ParseInterface(text); err != nil && text != "" {
			return nil, fmt.Errorf("expected null or an interface, such as %q, found %.60q", declared.String(), text)
		}
		if named := l.lookUp(text); named != nil && declared.IsBase() {
			l.meet(named, &l.served, &l.called)
		} else if named != nil && !named.IsBase() && !related(named, declared) {
			return nil, fmt.Errorf("%s is no %s", named, declared)
		}
		return object(declared, text)
	}
	return e
}

// attachCallbacks gives each callback to the last call that began before it, on its
// instance or else in its caller. A tracer prints calls as they end, so their times
// count if all have them.
func (l *loading) attachCallbacks() {
	if !slices.ContainsFunc(l.sequence, func(r *reply) bool { return r.start.IsZero() }) {
		slices.SortStableFunc(l.sequence, func(a, b *reply) int { return a.start.Compare(b.start) })
	}
	var own, last *reply // of this instance's calls, and of any's
	lastOf := map[int]*reply{}
	for _, r := range l.sequence {
		cause := last
		if r.named {
			cause = own
		} else if r.caller != 0 {
			cause = cmp.Or(lastOf[r.caller], lastOf[0])
		}
		switch {
		case !r.isCallback:
			if last, lastOf[r.server] = r, r; r.method != nil {
				own = r
			}
		case cause == nil:
			l.skipped["callbacks that follow no call"]++
		case !r.start.IsZero() && r.start.Before(cause.end):
			cause.during = append(cause.during, r)
		default:
			cause.after = append(cause.after, r)
		}
	}
}
