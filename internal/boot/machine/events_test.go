package machine

import (
	"syscall"
	"time"

	"pgregory.net/rapid"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

// This file has the events that the model draws from.

func (m *model) drawService(t *rapid.T) string {
	return m.config.Services[rapid.IntRange(0, len(m.config.Services)-1).Draw(t, "service")].Name
}

func (m *model) actions() map[string]func(*rapid.T) {
	return map[string]func(*rapid.T){
		"": m.check,
		"start": func(t *rapid.T) {
			name := m.drawService(t)
			// One that is running is owed nothing, but one on its way out must come back.
			if p := m.processes[name]; p == nil || !p.termAt.IsZero() {
				m.owed[name] = !m.ending
			}
			clear(m.forbidden)
			if rapid.Bool().Draw(t, "by ctl") {
				m.Control("start", name, m.answer())
			} else {
				m.Start(name, m.answer())
			}
		},
		"restart": func(t *rapid.T) {
			name := m.drawService(t)
			m.askToStop(name)
			m.owed[name] = !m.ending
			clear(m.forbidden)
			m.Restart(name, m.answer())
		},
		"stop": func(t *rapid.T) {
			name := m.drawService(t)
			m.dismiss(name)
			m.forbidden[name] = !m.Braking() // A start that was put off may still bring it, as its dependency.
			m.Stop(name, m.answer())
		},
		"several":       m.orderSeveral,
		"flap":          m.flap,
		"bounce":        func(t *rapid.T) { m.SetProperty("bounce", m.drawService(t)) },
		"stall or fork": m.stallOrFork,
		"late answer":   m.answerLate,
		"class": func(t *rapid.T) {
			if m.Status().Hold != nil {
				t.Skip("the queue is held")
			}
			verb := rapid.SampledFrom([]string{"start", "stop", "reset", "restart"}).Draw(t, "verb")
			clear(m.forbidden)
			if verb != "start" {
				m.askToStop(modelNames...)
				clear(m.owed)
			}
			m.SetProperty("do", "class_"+verb+" default")
		},
		"reload": func(t *rapid.T) {
			config, answer := load(t, drawConfig(t)), m.answer()
			for _, old := range m.config.Services {
				if now := config.Service(old.Name); now == nil || !now.SameAs(old) {
					m.askToStop(old.Name)
					delete(m.owed, old.Name)
					delete(m.failures, old.Name)
				}
			}
			clear(m.forbidden)
			m.Reload(config, func(_ status.Changes, err error) { answer(err) })
		},
		"progress": m.progressOne,
		"again":    m.progressOne, // There are two for each process, so they are drawn twice as often.
		"notify": func(t *rapid.T) {
			if len(m.past) > 0 {
				m.Notified(m.past[rapid.IntRange(0, len(m.past)-1).Draw(t, "run")])
			}
		},
		"wait": func(t *rapid.T) { m.wait(time.Duration(rapid.IntRange(1, 16).Draw(t, "half seconds")) * sec / 2) },
	}
}

// wait lets no time pass in a shutdown, which would give up on the model's idle processes.
func (m *model) wait(d time.Duration) {
	if !m.ending {
		m.pass(d)
	}
}

func (m *model) orderSeveral(t *rapid.T) {
	order := Order{Verb: rapid.SampledFrom([]string{"start", "stop", "restart"}).Draw(t, "verb"), Names: []string{m.drawService(t), m.drawService(t)}}
	for _, name := range order.Names {
		switch order.Verb {
		case "stop":
			m.dismiss(name)
		case "restart":
			m.askToStop(name)
		}
	}
	clear(m.forbidden)
	m.Operate(order, m.answer())
}

// flap crashes a service again and again.
func (m *model) flap(t *rapid.T) {
	name := m.drawService(t)
	for range 4 * loopFailures {
		if p := m.processes[name]; p != nil {
			m.progress(p, p.spawnedAt.IsZero())
		}
		if m.check(t); m.processes[name] == nil {
			m.wait(rcload.DefaultRestartPeriod)
		}
	}
}

func (m *model) stallOrFork(t *rapid.T) {
	switch p := m.processes[m.drawService(t)]; {
	case p == nil:
	case p.spawnedAt.IsZero():
		p.stalled = true
		m.Stalled(p.run, "a mount")
	case p.run.Config.PIDFile != "":
		m.pids++
		m.Adopted(p.run, m.pids)
	}
}

func (m *model) answerLate(t *rapid.T) {
	if len(m.writtenOff) == 0 {
		t.Skip("no spawn has been given up")
	}
	m.pids++
	m.Spawned(m.writtenOff[0], m.pids)
	m.Exited(m.writtenOff[0], status.Exit{Signal: syscall.SIGKILL})
	m.writtenOff = m.writtenOff[1:]
}

func (m *model) progressOne(t *rapid.T) {
	all := m.all()
	if len(all) == 0 {
		t.Skip("there is no process")
	}
	m.progress(all[rapid.IntRange(0, len(all)-1).Draw(t, "process")], rapid.IntRange(0, 3).Draw(t, "luck") < 3)
}
