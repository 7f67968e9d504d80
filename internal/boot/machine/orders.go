package machine

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/halinit/halinit/internal/text/suggest"
)

// Order is a request about several services at once.
type Order struct {
	Verb  string // start, stop, restart or signal
	Names []string
	// AsClass says that they were named by their class. Those that wait to be
	// asked for by name, by a client or by the clock are then not started.
	AsClass bool
}

// Members returns the services of a class, in start order.
func (m *Machine) Members(class string) ([]string, error) {
	var names []string
	for _, s := range m.byClass[class] {
		names = append(names, s.config.Name)
	}
	if names == nil {
		return nil, fmt.Errorf("no service is of the class %q%s", class, suggest.Hint(class, maps.Keys(m.byClass)))
	}
	return names, nil
}

// Operate carries out an order, or none of it if a name is wrong. It answers as
// [Machine.Start], [Machine.Stop] or [Machine.Restart] would for the last of the
// services, with their errors joined.
func (m *Machine) Operate(order Order, answer Answer) Withdraw {
	defer m.settle()
	services, err := m.findAll(order.Verb, order.Names, func(*service) error {
		if m.closed() && order.Verb != "stop" {
			return ErrShuttingDown
		}
		return nil
	})
	if err == nil && order.AsClass && order.Verb != "stop" {
		services, err = m.startingWithClass(order.Verb, services)
	}
	if err != nil {
		answer(err)
		return func() {}
	}

	goal, unbridge := ready, m.bridge(services)
	if order.Verb == "stop" {
		goal = killed
	}
	errs, left := make([]error, len(services)), len(services)+1
	one := func() {
		if left--; left == 0 {
			unbridge()
			answer(errors.Join(errs...))
		}
	}
	withdrawals := make([]Withdraw, len(services))
	for i, s := range services {
		m.apply(order.Verb, s, s.config.Name)
		withdrawals[i] = m.await(s, goal, func(err error) {
			errs[i] = cannot(order.Verb, s.config.Name, err)
			one()
		})
	}
	m.later(one)
	return func() {
		defer m.settle()
		for _, withdraw := range withdrawals {
			withdraw()
		}
		unbridge()
	}
}

// findAll returns the services of those names, each once, or all objections to them.
func (m *Machine) findAll(deed string, names []string, objection func(*service) error) ([]*service, error) {
	var services []*service
	var errs []error
	seen := map[string]bool{}
	for _, name := range names {
		if seen[name] {
			continue
		}
		seen[name] = true
		s, err := m.find(name)
		if err == nil {
			err = objection(s)
		}
		services, errs = append(services, s), append(errs, cannot(deed, name, err))
	}
	return services, errors.Join(errs...)
}

// startingWithClass returns the members that are to start, and puts the schedules of the others in force.
func (m *Machine) startingWithClass(verb string, members []*service) ([]*service, error) {
	members = slices.DeleteFunc(members, func(s *service) bool { return s.disabledByFile && !s.wanted })
	if len(members) == 0 {
		return nil, fmt.Errorf("cannot %s the class: all of its services are disabled, and start only by name", verb)
	}
	return slices.DeleteFunc(members, func(s *service) bool {
		if s.config.Schedule != nil && !s.wanted {
			m.resumeSchedule(s)
			return true
		}
		return s.completed && verb == "start"
	}), nil
}

// bridge has those of the services wait for each other that are in order only by
// way of others, such as a job that has long been done. It returns the undoing.
func (m *Machine) bridge(services []*service) (undo func()) {
	undo = func() {}
	if len(services) < 2 {
		return undo
	}
	named := map[*service]bool{}
	for _, s := range services {
		named[s] = true
	}
	for _, s := range services {
		seen, direct := map[*service]bool{}, s.after.list
		var visit func([]*service)
		visit = func(list []*service) {
			for _, before := range list {
				switch {
				case seen[before]:
				case !named[before]:
					seen[before] = true
					visit(before.after.list)
				case !slices.Contains(s.after.list, before):
					s.after.list, before.dependents.list = append(s.after.list, before), append(before.dependents.list, s)
					undo = func() {
						m.link()
						m.touch(services...)
					}
				}
			}
		}
		visit(direct)
	}
	return undo
}

// MainProcesses returns the runs of services, or an error unless all of them have a
// process. Of a class it passes over those that have none.
func (m *Machine) MainProcesses(order Order) ([]*Run, error) {
	idle := func(s *service) bool { return s.run == nil || s.run.pid == 0 }
	services, err := m.findAll("signal", order.Names, func(s *service) error {
		if idle(s) && !order.AsClass {
			return fmt.Errorf("it has no process, as it is %s", s.state)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if services = slices.DeleteFunc(services, idle); len(services) == 0 {
		return nil, errors.New("cannot signal the class: none of its services has a process")
	}
	var runs []*Run
	for _, s := range services {
		runs = append(runs, s.run)
	}
	return runs, nil
}
