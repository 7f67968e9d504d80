package timeline

import (
	"bufio"
	"encoding/xml"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/halinit/halinit/internal/text/termtext"
)

// The layout, in pixels. A row is a label, a plot, and its duration.
const (
	svgWidth   = 1100
	margin     = 16
	plotLeft   = 400
	plotWidth  = 600
	plotTop    = 84
	rowHeight  = 18
	barHeight  = 12
	headHeight = 30
	// charWidth is that of the 12-pixel monospace font, with a little to spare.
	charWidth = 7.3
)

// canvas writes SVG elements. All text goes through its text method.
type canvas struct{ *bufio.Writer }

// WriteSVG writes the timeline as a chart that needs no script, font or style sheet.
func (t Timeline) WriteSVG(w io.Writer) error {
	chart := t.chart()
	bottom := plotTop
	for _, section := range chart.sections {
		bottom += headHeight + rowHeight*len(section.rows)
	}
	c := canvas{bufio.NewWriter(w)}
	fmt.Fprintf(c, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="monospace" font-size="12" fill="#1f2328">`+"\n",
		svgWidth, bottom+2*margin)
	c.rect(0, 0, svgWidth, bottom+2*margin, "#fff")
	c.text(margin, 28, `font-size="16" font-weight="bold"`, chart.title)
	x := float64(margin)
	for _, phase := range legend {
		c.rect(x, 42, barHeight, barHeight, phase.colour)
		c.text(x+barHeight+6, 52, "", phase.name)
		x += barHeight + 30 + charWidth*float64(len(phase.name))
	}

	step := tickStep(chart.length)
	for at := time.Duration(0); at <= chart.length && at >= 0; at += step {
		c.rect(chart.x(at), plotTop, 1, bottom-plotTop, "#e1e4e8")
		c.text(chart.x(at), plotTop-6, `text-anchor="middle" fill="#57606a"`, at.String())
	}
	if t.Booted != 0 {
		c.rect(chart.x(t.Booted), plotTop, 1.5, bottom-plotTop+6, "#009e73")
		c.text(chart.x(t.Booted), bottom+18, `text-anchor="middle" fill="#007a59"`, "boot completed")
	}
	y := plotTop
	for _, section := range chart.sections {
		y += headHeight
		c.text(margin, y-8, `font-weight="bold"`, section.title)
		for i, row := range section.rows {
			if i%2 == 0 {
				c.rect(margin, y, svgWidth-2*margin, rowHeight, "#1f23280a")
			}
			c.row(chart, row, y)
			y += rowHeight
		}
	}
	fmt.Fprintln(c, "</svg>")
	return c.Flush()
}

func (c chart) x(at time.Duration) float64 { return plotLeft + plotWidth*c.share(at) }

func (c canvas) row(chart chart, row row, y int) {
	baseline, took := y+13, brief(row.ended()-row.began())
	fmt.Fprintf(c, "<g><title>%s</title>\n", escape(strings.TrimSpace(row.name+" "+row.note)))
	c.text(margin+8, baseline, "", fit(row.name, plotLeft-2*margin, false))
	for _, span := range chart.visible(row) {
		from, to := chart.x(span.from), chart.x(span.to)
		c.rect(from, y+(rowHeight-barHeight)/2, max(to-from, 2), barHeight, span.phase.colour)
	}
	c.text(svgWidth-margin-4, baseline, `text-anchor="end"`, took)

	// The note goes wherever there is most room: after the bar, before it, or on it.
	from, to := chart.x(row.began()), chart.x(row.ended())
	before, on, after := from-plotLeft, to-from, plotLeft+plotWidth-to
	switch room := max(before, on, after); {
	case row.note == "":
	case room == after:
		c.text(to+8, baseline, `fill="#57606a"`, fit(row.note, room-8, true))
	case room == before:
		c.text(from-6, baseline, `fill="#57606a" text-anchor="end"`, fit(row.note, room-6, true))
	default:
		ink := `font-size="11"`
		if phase := row.spans[len(row.spans)-1].phase; phase == inQueue || phase == failing {
			ink += ` fill="#fff"`
		}
		c.text(to-4, baseline, ink+` text-anchor="end"`, fit(row.note, room-8, true))
	}
	fmt.Fprintln(c, "</g>")
}

func (c canvas) rect(x float64, y int, width float64, height int, colour string) {
	fmt.Fprintf(c, `<rect x="%.1f" y="%d" width="%.1f" height="%d" fill="%s"/>`+"\n", x, y, width, height, colour)
}

func (c canvas) text(x float64, y int, attributes, text string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%d" %s>%s</text>`+"\n", x, y, attributes, escape(text))
}

func escape(text string) string {
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(termtext.Escape(text))) // A Builder cannot fail.
	return escaped.String()
}

// fit shortens text to a width, keeping its start or else its end.
func fit(text string, width float64, keepEnd bool) string {
	runes, room := []rune(termtext.Escape(text)), max(int(width/charWidth), 1)
	switch {
	case len(runes) <= room:
		return text
	case keepEnd:
		return "…" + string(runes[len(runes)-room+1:])
	}
	return string(runes[:room-1]) + "…"
}

// tickStep returns the round interval that divides length into at most eight.
func tickStep(length time.Duration) time.Duration {
	for power := time.Microsecond; ; power *= 10 {
		for _, factor := range []time.Duration{1, 2, 5} {
			if step := factor * power; length/step < 8 { //nolint:durationcheck // The factor is a plain number.
				return step
			}
		}
	}
}
