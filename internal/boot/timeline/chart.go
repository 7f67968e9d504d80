package timeline

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// chart is a timeline laid out in rows, for the text and the SVG alike.
type chart struct {
	title    string
	length   time.Duration // of the time axis
	sections []section
}

type section struct {
	title string
	rows  []row
}

type row struct {
	name, note string
	spans      []span // in order; at least one
}

func (r row) began() time.Duration { return r.spans[0].from }
func (r row) ended() time.Duration { return r.spans[len(r.spans)-1].to }

type span struct {
	phase    phase
	from, to time.Duration
}

// phase is what time was spent on. The colours stay distinct for the colour-blind.
type phase struct {
	name   string
	glyph  byte
	colour string
}

var (
	inQueue  = phase{"action queue", '=', "#0072b2"}
	waiting  = phase{"waiting to start", '.', "#b8bec6"}
	readying = phase{"getting ready", '#', "#e69f00"}
	failing  = phase{"failed", 'x', "#c4003b"}
	legend   = []phase{inQueue, waiting, readying, failing}
)

func (t Timeline) chart() chart {
	c := chart{title: "The boot completed after " + brief(t.Booted), length: cmp.Or(t.Booted, t.Now, 1)}
	if t.Booted == 0 {
		c.title = "The boot has not completed after " + brief(t.Now)
	}
	var triggers, commands, services, later []row
	for _, step := range t.Triggers {
		triggers = append(triggers, t.stepRow(step))
	}
	for _, step := range t.Commands {
		commands = append(commands, t.stepRow(step))
	}
	var last Service
	for _, service := range t.Services {
		row := t.serviceRow(service)
		// One that was asked for later, such as a lazy HAL, must not stretch the axis.
		if t.Booted != 0 && service.Wanted > t.Booted {
			later = append(later, row)
			continue
		}
		services = append(services, row)
		c.length = max(c.length, row.began(), service.Started, service.Ready)
		if service.Ready == 0 {
			c.length = max(c.length, service.Ended)
		}
		if service.Ready > last.Ready {
			last = service
		}
	}
	if t.Booted != 0 && last.Ready > t.Booted {
		c.title += ", and the last service to get ready did so after " + brief(last.Ready)
	}
	c.title += "."
	for _, section := range []section{
		{"Triggers", triggers}, {"Commands that held the queue", commands}, {"Services", services}, {"Services started after the boot", later},
	} {
		if len(section.rows) > 0 {
			c.sections = append(c.sections, section)
		}
	}
	return c
}

func (t Timeline) stepRow(step Step) row {
	r := row{name: step.Name, note: step.Place, spans: []span{{inQueue, step.Began, cmp.Or(step.Ended, t.Now)}}}
	if step.Ended == 0 && step.Place != "" {
		r.note += ", still in progress"
	}
	return r
}

func (t Timeline) serviceRow(s Service) row {
	end := cmp.Or(s.Ready, s.Ended, t.Now)
	r := row{name: s.Name, spans: []span{{waiting, s.Wanted, cmp.Or(s.Started, end)}}}
	if s.Started != 0 && end > s.Started {
		r.spans = append(r.spans, span{readying, s.Started, end})
	}
	failed := s.Exit != nil && !s.Exit.Clean() && !s.Exit.Requested
	switch {
	case failed:
		r.note = s.Exit.String()
		if s.Ready == 0 {
			r.spans[len(r.spans)-1].phase = failing
		}
	case s.Ready == 0 && s.Ended == 0 && s.Started == 0:
		r.note = "still waiting"
	case s.Ready == 0 && s.Ended == 0:
		r.note = "not ready yet"
	}
	return r
}

// visible returns the spans of a row that begin on the axis.
func (c chart) visible(r row) []span {
	return slices.DeleteFunc(slices.Clone(r.spans), func(s span) bool { return s.from > c.length })
}

// share returns how far along the axis a moment lies, from 0 to 1.
func (c chart) share(at time.Duration) float64 {
	return min(max(float64(at)/float64(c.length), 0), 1)
}

// brief prints a duration with no more digits than are of use.
func brief(d time.Duration) string {
	switch {
	case d < 10*time.Millisecond:
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	case d < time.Second:
		return fmt.Sprintf("%.0f ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%.2f s", d.Seconds())
}
