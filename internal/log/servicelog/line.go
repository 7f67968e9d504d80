package servicelog

import (
	"fmt"
	"strconv"
	"time"

	"github.com/halinit/halinit/internal/text/termtext"
)

// Line is one line of a service's output, or a note of lines that were dropped.
type Line struct {
	Time    time.Time `json:"time"`
	Service string    `json:"service,omitempty"`
	// Text is without its newline, and already safe to show on a terminal.
	Text string `json:"text,omitempty"`
	// Dropped, if not zero, is how many lines are missing here.
	Dropped int `json:"dropped,omitempty"`
}

// String returns the line as it appears on halinit's stdout.
func (l Line) String() string { return string(l.appendConsole(nil)) }

// Format is how lines are written to stdout.
type Format int

// The formats.
const (
	Console Format = iota // web | listening on :80
	JSON                  // {"time":"...","service":"web","text":"listening on :80"}
)

func (f Format) appendLine(dst []byte, line Line) []byte {
	if f == JSON {
		return append(line.appendJSON(dst), '\n')
	}
	return append(line.appendConsole(dst), '\n')
}

func (l Line) appendConsole(dst []byte) []byte {
	if l.Dropped > 0 {
		return fmt.Appendf(dst, "halinit: dropped %d lines of output here: the reader did not keep up", l.Dropped)
	}
	dst = append(dst, termtext.Escape(l.Service)...)
	return append(append(dst, " | "...), l.Text...)
}

func (l Line) appendJSON(dst []byte) []byte {
	dst = l.Time.UTC().AppendFormat(append(dst, `{"time":"`...), "2006-01-02T15:04:05.000000Z")
	if l.Dropped > 0 {
		return append(strconv.AppendInt(append(dst, `","dropped":`...), int64(l.Dropped), 10), '}')
	}
	dst = appendQuoted(append(dst, `","service":`...), termtext.Escape(l.Service))
	return append(appendQuoted(append(dst, `,"text":`...), l.Text), '}')
}

// appendQuoted makes a JSON string of text whose only control character is the tab.
func appendQuoted(dst []byte, text string) []byte {
	dst = append(dst, '"')
	for i := range len(text) {
		switch b := text[i]; b {
		case '"', '\\':
			dst = append(dst, '\\', b)
		case '\t':
			dst = append(dst, `\t`...)
		default:
			dst = append(dst, b)
		}
	}
	return append(dst, '"')
}
