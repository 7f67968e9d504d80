package servicelog

import (
	"bytes"
	"regexp"
	"sync"
	"unicode/utf8"

	"github.com/halinit/halinit/internal/text/termtext"
)

// MaxLine is the length in bytes at which a line is broken in two.
const MaxLine = 16 << 10

// splitter cuts a stream of bytes into lines that are safe to show.
type splitter struct {
	partial []byte
}

// feed emits each line that data completes.
func (s *splitter) feed(data []byte, emit func(text string)) {
	if len(s.partial) > 0 {
		data = append(s.partial, data...)
	}
	for {
		end := bytes.IndexByte(data, '\n')
		switch {
		case 0 <= end && end <= MaxLine:
			emit(clean(bytes.TrimSuffix(data[:end], []byte{'\r'})))
			data = data[end+1:]
		case len(data) > MaxLine:
			end = runeBoundary(data, MaxLine)
			emit(clean(data[:end]))
			data = data[end:]
		default:
			// Most services are between lines nearly all the time, and then hold no buffer.
			s.partial = append([]byte(nil), data...)
			return
		}
	}
}

// flush emits a last line that has no newline.
func (s *splitter) flush(emit func(text string)) {
	if len(s.partial) > 0 {
		emit(clean(s.partial))
		s.partial = nil
	}
}

// runeBoundary returns the last place up to limit where data can be cut between characters.
func runeBoundary(data []byte, limit int) int {
	for cut := limit; cut > limit-utf8.UTFMax; cut-- {
		if utf8.RuneStart(data[cut]) {
			return cut
		}
	}
	return limit
}

var colourCodes = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\x1b\[[0-9;:]*m`) })

// clean drops colour codes, which would only be clutter once escaped, and escapes
// whatever else could redraw the prefix.
func clean(line []byte) string {
	if bytes.IndexByte(line, '\x1b') >= 0 {
		line = colourCodes().ReplaceAll(line, nil)
	}
	var small [256]byte
	return string(termtext.AppendLine(small[:0], line))
}
