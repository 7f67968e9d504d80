package initlog

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"go.uber.org/zap/buffer"
	"go.uber.org/zap/zapcore"

	"github.com/halinit/halinit/internal/text/termtext"
)

// consoleEncoder writes entries for people:
//
//	halinit: 12:00:00.000 warn: web exited with status 1 pid=7
//
// No service's line starts like that, and every further line of a message is
// indented, so text that a message quotes cannot pose as an entry of its own.
type consoleEncoder struct {
	*zapcore.MapObjectEncoder // the fields that every entry has
	buffers                   buffer.Pool
}

func newConsoleEncoder() zapcore.Encoder {
	return consoleEncoder{zapcore.NewMapObjectEncoder(), buffer.NewPool()}
}

func (e consoleEncoder) Clone() zapcore.Encoder {
	clone := consoleEncoder{zapcore.NewMapObjectEncoder(), e.buffers}
	maps.Copy(clone.Fields, e.Fields)
	return clone
}

func (e consoleEncoder) EncodeEntry(entry zapcore.Entry, fields []zapcore.Field) (*buffer.Buffer, error) {
	out := e.buffers.Get()
	out.AppendString("halinit: ")
	out.AppendTime(entry.Time, "15:04:05.000 ")
	if entry.Level != zapcore.InfoLevel {
		out.AppendString(entry.Level.String() + ": ")
	}
	appendIndented(out, entry.Message)

	appendFields(out, e.MapObjectEncoder)
	for _, field := range fields {
		one := zapcore.NewMapObjectEncoder()
		field.AddTo(one)
		appendFields(out, one)
	}
	out.AppendByte('\n')
	return out, nil
}

func appendFields(out *buffer.Buffer, object *zapcore.MapObjectEncoder) {
	for _, key := range slices.Sorted(maps.Keys(object.Fields)) {
		value := fmt.Sprint(object.Fields[key])
		switch {
		case strings.Contains(value, "\n"):
			value = "\n" + value
		case value == "" || strings.ContainsAny(value, " \t\"="):
			value = strconv.Quote(value)
		}
		appendIndented(out, " "+key+"="+value)
	}
}

func appendIndented(out *buffer.Buffer, text string) {
	for i, line := range strings.Split(strings.TrimSuffix(text, "\n"), "\n") {
		if i > 0 {
			out.AppendString("\nhalinit:     ")
		}
		out.AppendString(termtext.Line(line))
	}
}
