package machine

import (
	"fmt"
	"path"
	"strings"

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
		return m.exec(c)
	case "trigger":
		m.trigger(c.Args[0])
	case "wait_for_prop":
		want := setting{c.Args[0], c.Args[1]}
		m.standInForApexd(want)
		m.waitForProperty(c, want)
	case "powerctl":
		m.host.SetProperty(proprule.PowerControl, c.Args[0])
	case "log":
		m.log.Info(strings.Join(c.Args, " "), "at", c.Pos.FileLine())
	default:
		m.delegate(c)
	}
	return nil
}

func (m *Machine) serviceCommand(c *Command, verb string, s *service) error {
	switch verb {
	case "start":
		m.start(s, c.reason())
	case "stop":
		m.stop(s)
	case "restart":
		if onlyIfRunning := len(c.Args) > 1; !onlyIfRunning || s.run != nil {
			m.restart(s, c.reason(), c.script.wave)
		}
	case "enable":
		s.disabled, s.disabledByFile = false, false
		if s.remembered {
			m.start(s, c.reason())
		}
	case "exec_start":
		s.oneshot = true
		m.start(s, c.reason())
		m.holdUntilFinished(c, s)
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
	reason, onlyEnabled := c.reason(), len(c.Args) > 1
	for _, s := range m.byClass[class] {
		switch c.Keyword {
		case "class_start":
			m.startUnlessDisabled(s, reason)
		case "class_stop":
			m.stop(s)
		case "class_reset":
			m.reset(s)
		case "class_restart":
			if !onlyEnabled || !s.disabled {
				m.restart(s, reason, c.script.wave)
			}
		}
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
	config.Name = "exec:" + path.Base(config.Name)
	s := newChild(RoleExec, config)
	m.children = append(m.children, s)
	m.start(s, c.reason())
	if c.Keyword == "exec" {
		m.holdUntilFinished(c, s)
	}
	return nil
}

func (m *Machine) holdUntilFinished(c *Command, s *service) {
	c.holds++
	c.abandon = m.await(s, finished, func(err error) { m.release(c, err) })
}
