package machine

import (
	"fmt"
	"path"
	"strings"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/text/proprule"
)

// MaxExecChildren bounds the processes that exec and exec_background have alive at once.
const MaxExecChildren = 1024

// execute carries out the commands that concern the queue and the services, and
// passes the rest to the host. The arguments have been checked.
func (m *Machine) execute(c *Command) error {
	switch c.Keyword {
	case "start", "stop", "restart", "enable", "exec_start":
		s, err := m.find(c.Args[len(c.Args)-1])
		if err != nil {
			return err
		}
		return m.serviceCommand(c, c.Keyword, s)
	case "interface_start", "interface_stop", "interface_restart":
		s, err := m.findProvider(c.Args[0])
		if err != nil {
			return err
		}
		return m.serviceCommand(c, strings.TrimPrefix(c.Keyword, "interface_"), s)
	case "class_start", "class_stop", "class_reset", "class_restart":
		m.classCommand(c, c.Args[len(c.Args)-1])
	case "exec", "exec_background":
		return m.pacedInTurn(c, func() error { return m.config.ConcealError(m.exec(c), c.line.Args) })
	case "trigger":
		m.enqueue(&event{topic: topic{name: c.Args[0]}, shown: c.Shown()[0], cause: c.trail()})
	case "wait_for_prop":
		want := setting{c.Args[0], c.Args[1]}
		m.standInForApexd(want)
		m.waitForProperty(c, want)
	case "powerctl":
		m.host.SetProperty(proprule.PowerControl, c.Args[0])
	case "log":
		m.log.Info(strings.Join(c.Shown(), " "), "at", c.Pos.FileLine())
	default:
		m.delegate(c)
	}
	return nil
}

func runsProgram(c *Command) bool { return c.Keyword == "exec" || c.Keyword == "exec_background" }

// launches reports whether a command is there to start something.
func launches(c *Command) bool { return runsProgram(c) || strings.HasSuffix(c.Keyword, "start") }

func (m *Machine) serviceCommand(c *Command, verb string, s *service) error {
	switch verb {
	case "start":
		m.startFor(c, s)
	case "stop":
		m.stopFor(c, s, m.stop)
	case "restart":
		if onlyIfRunning := len(c.Args) > 1; !onlyIfRunning || s.run != nil {
			m.restartFor(c, s)
		}
	case "enable":
		s.disabled, s.disabledByFile = false, false
		if s.config.Schedule != nil {
			m.resumeSchedule(s)
		} else if s.remembered {
			m.startFor(c, s)
		}
	case "exec_start":
		return m.pacedInTurn(c, func() error {
			if s.removed {
				return ErrUnknown
			}
			s.oneshot, s.trail = true, c.trail()
			m.start(s, c.reason())
			m.holdUntil(c, s, finished)
			return nil
		})
	}
	return nil
}

func (m *Machine) classCommand(c *Command, class string) {
	starts := c.Keyword == "class_start" || c.Keyword == "class_restart"
	if starts && m.flag("persist.init.dont_start_class."+class) {
		return
	}
	if c.Keyword != "class_restart" {
		m.startedClasses[class] = starts
	}
	onlyEnabled := len(c.Args) > 1
	for _, s := range m.byClass[class] {
		switch c.Keyword {
		case "class_start":
			if m.joinsClass(s) {
				m.startFor(c, s)
			}
		case "class_stop":
			m.stopFor(c, s, m.stop)
		case "class_reset":
			m.stopFor(c, s, m.reset)
		case "class_restart":
			switch {
			case onlyEnabled && s.disabled:
			case s.config.Schedule != nil && !s.wanted:
				m.resumeSchedule(s)
			default:
				m.restartFor(c, s)
			}
		}
	}
}

func (m *Machine) startFor(c *Command, s *service) {
	start := func() { m.start(s, c.reason()) }
	if s.wanted && s.state != status.Restarting {
		start() // It is under way or up, so this makes no new process.
	} else {
		m.paced(c, s, start)
	}
}

func (m *Machine) restartFor(c *Command, s *service) {
	if wave := c.script.wave; !s.hasHad(wave) {
		m.paced(c, s, func() { m.restart(s, c.reason(), wave) })
	}
}

// stopFor holds the command until the process has gone, as Android's next line finds it.
func (m *Machine) stopFor(c *Command, s *service, how func(*service)) {
	s.trail = c.trail()
	if how(s); s.run != nil {
		m.holdUntil(c, s, killed)
	}
}

func (m *Machine) exec(c *Command) error {
	if len(m.children) >= MaxExecChildren {
		return fmt.Errorf("%d programs started by exec_background are still running, which is the limit", MaxExecChildren)
	}
	config, err := m.config.ExecService(c.Pos, c.Args)
	if err != nil {
		return err
	}
	// The colon keeps its output apart from that of a service of the same name.
	config.Name = "exec:" + path.Base(c.Shown()[len(c.Args)-len(config.Args)])
	s := newChild(RoleExec, config)
	s.command = c
	m.children = append(m.children, s)
	m.start(s, c.reason())
	if c.Keyword == "exec" {
		m.holdUntil(c, s, finished)
	}
	return nil
}

// holdUntil needs no undoing if the command is abandoned, since every goal is reached in a shutdown.
func (m *Machine) holdUntil(c *Command, s *service, goal goal) {
	c.holds++
	m.await(s, goal, func(err error) { m.release(c, err) })
}
