package machine

import (
	"math/bits"
	"slices"
	"time"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/rcparse"
)

// maxRepeatedFailures is how often one line's failure is logged before only
// every doubling of the count is, so that a trigger loop cannot flood the log.
const maxRepeatedFailures = 64

// script runs commands one after the other. The action queue is one script, and
// a service's onrestart lines are another, which is why they run while the queue
// is held.
type script struct {
	actions []*rcload.Action // still to begin
	action  *rcload.Action   // the present one
	lines   []rcparse.Line   // the rest of it
	current *Command         // the one that holds the script up

	// owner is the service whose onrestart lines these are.
	owner *service
	// wave numbers a crash or a restart, together with every restart that follows
	// from it through onrestart. A service restarts only once in a wave, or two
	// that name each other would never stop. It is zero for the action queue.
	wave int
	// serial numbers events and onrestart scripts, in the order in which they arise.
	serial int
	cause  trail
}

// Command is one execution of a line.
type Command struct {
	// Line has the arguments expanded. They may hold secrets, which String keeps.
	rcparse.Line
	Began time.Time

	step
	cause, ownTrail trail
	pace            *pace // nil until it asks for a start
	ofBoot          bool
	described       string

	script  *script
	holds   int // the answers that it still waits for
	err     error
	abandon func() // withdraws what it asked for; may be nil
}

// Shown returns the arguments, but as written where they come from the environment.
func (c *Command) Shown() []string {
	args := slices.Clone(c.Args)
	for i, token := range c.line.Args {
		if rcload.MentionsEnv(token) {
			args[i] = token
		}
	}
	return args
}

// String returns the command as it may be shown to anyone.
func (c *Command) String() string {
	return rcparse.Line{Keyword: c.Keyword, Args: c.Shown()}.String()
}

// Queued reports whether the command belongs to an action, and not to onrestart.
func (c *Command) Queued() bool { return c.script.owner == nil }

// reason describes the command as the cause of a start.
func (c *Command) reason() string {
	if c.described == "" { // A class may have thousands of members.
		c.described = c.String() + " at " + c.Pos.FileLine()
	}
	return c.described
}

// stepScript begins the script's next command. It reports false if there is none.
func (m *Machine) stepScript(sc *script) bool {
	for len(sc.lines) == 0 {
		if len(sc.actions) == 0 {
			return false
		}
		action := sc.actions[0]
		sc.actions, sc.action, sc.lines = sc.actions[1:], action, action.Commands
		m.log.Debug("running an action", "trigger", action.Trigger, "at", action.Pos.FileLine())
		m.observer.ActionBegan(action)
	}
	c := &Command{Line: sc.lines[0], Began: m.host.Now(), step: step{sc.action, &sc.lines[0]}, cause: sc.cause, ofBoot: m.booting, script: sc, holds: 1}
	sc.lines, sc.current, m.cause = sc.lines[1:], c, c

	known := keyword.Command(c.Keyword)
	var err error
	if !known.Ignored {
		err = m.prepare(c, known)
	}
	m.observer.CommandBegan(c)
	if err == nil && !known.Ignored {
		err = m.execute(c)
	}
	m.release(c, m.config.ConcealError(err, c.line.Args))
	return true
}

// prepare expands a command's arguments and checks what they have become.
func (m *Machine) prepare(c *Command, known *keyword.Keyword) error {
	args, err := m.expand(c.Args)
	if err != nil {
		return err
	}
	c.Args = args
	return known.Check(args)
}

func (m *Machine) expand(tokens []string) ([]string, error) {
	expanded := make([]string, len(tokens))
	for i, token := range tokens {
		var err error
		if expanded[i], err = rcparse.Expand(token, m.lookUp); err != nil {
			return nil, err
		}
	}
	return expanded, nil
}

// delegate hands a command to the host and holds its script until the answer.
func (m *Machine) delegate(c *Command) {
	c.holds++
	c.abandon = func() { m.host.Abandon(c) }
	if c.Keyword == "setprop" {
		m.blame(setting{c.Args[0], c.Args[1]}, c.trail())
	}
	m.host.Do(c)
}

// Done reports the end of a command that was passed to [Host.Do].
func (m *Machine) Done(c *Command, err error) {
	defer m.settle()
	if c.script.current == c && c.Keyword == "mount_all" {
		m.mountedAll(c)
	}
	m.release(c, m.config.ConcealError(err, c.line.Args))
}

// waitForProperty holds a command's script until a property has the value.
func (m *Machine) waitForProperty(c *Command, want setting) {
	if m.host.Property(want.name) == want.value {
		return
	}
	m.log.Info("waiting for a property", "property", c.Shown()[0], "value", c.Shown()[1], "at", c.Pos.FileLine())
	c.holds++
	m.waitingFor[want] = append(m.waitingFor[want], c)
	c.abandon = func() {
		m.waitingFor[want] = slices.DeleteFunc(m.waitingFor[want], func(other *Command) bool { return other == c })
	}
}

// release takes one hold off a command. The command ends when none is left once
// all that it set in motion has been decided, since a launch adds a hold.
func (m *Machine) release(c *Command, err error) {
	if c.err == nil {
		c.err = err
	}
	c.holds--
	var finish func()
	finish = func() {
		switch {
		case c.holds > 0 || c.script.current != c:
		case m.unsettled > 0:
			m.later(finish)
		default:
			m.endCommand(c)
		}
	}
	m.later(finish)
}

func (m *Machine) endCommand(c *Command) {
	c.script.current = nil
	m.observer.CommandEnded(c, c.err)
	if c.err != nil {
		m.logFailure(c)
	}
	if c.err != nil && c.ofBoot {
		if m.failures[c.Pos] == 1 {
			m.bootFailed(c, c.err)
		}
		m.failFastOn(c)
	}
	if c.script.owner != nil {
		m.continueOnRestart(c.script)
	}
}

func (m *Machine) logFailure(c *Command) {
	m.failures[c.Pos]++
	log := m.log
	if count := m.failures[c.Pos]; count >= maxRepeatedFailures {
		if bits.OnesCount(uint(count)) != 1 {
			return
		}
		log = log.With("times", count)
	}
	log.Warn("a command failed", "command", c.String(), "at", c.Pos.FileLine(), "error", c.err)
}

// abandonScript drops what is left of a script, and stops waiting for its command.
func (m *Machine) abandonScript(sc *script) {
	c := sc.current
	sc.actions, sc.lines, sc.current = nil, nil, nil
	if c == nil {
		return
	}
	if c.abandon != nil {
		c.abandon()
	}
	m.observer.CommandEnded(c, ErrShuttingDown)
}
