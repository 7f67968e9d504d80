package servicelog

import (
	"bytes"

	"github.com/halinit/halinit/internal/log/linewriter"
)

// MaxRawLine is the length in bytes past which even a raw line is broken. Until its
// end it has to be held in memory, or the other services would have to wait.
const MaxRawLine = 16 << 20

// rawLines cuts a stream of bytes at the ends of lines, and changes nothing.
type rawLines struct {
	partial []byte
}

func (r *rawLines) feed(data []byte, out *linewriter.Writer) {
	if end := bytes.LastIndexByte(data, '\n') + 1; end > 0 {
		whole := data[:end]
		if len(r.partial) > 0 {
			whole = append(r.partial, whole...)
		}
		_, _ = out.Write(whole) // It never fails.
		r.partial, data = nil, data[end:]
	}
	if r.partial = append(r.partial, data...); len(r.partial) > MaxRawLine {
		r.flush(out)
	}
}

// flush ends the line, or another service's next would become part of it.
func (r *rawLines) flush(out *linewriter.Writer) {
	if len(r.partial) > 0 {
		r.feed([]byte{'\n'}, out)
	}
}
