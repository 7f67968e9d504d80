// Package initlog is halinit's own log: zap behind the slog interface that the
// other packages take, so that none of them links zap. Writing never blocks.
package initlog

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/coreos/go-systemd/v22/journal"
	"go.uber.org/zap/zapcore"

	"github.com/halinit/halinit/internal/log/linewriter"
)

// Log is a logger and the queue behind it.
type Log struct {
	*slog.Logger
	// Level is the least level that is written. It starts at Info.
	Level slog.LevelVar

	flush func()
}

// New returns a log that writes lines of text or JSON to stderr. Where stderr
// leads to systemd's journal and JSON is not asked for, it writes there directly,
// so that entries keep their priority and fields.
func New(stderr *os.File, asJSON bool) *Log {
	l := new(Log)
	encoder := newConsoleEncoder()
	if asJSON {
		encoder = newJSONEncoder()
	}
	var sink interface {
		io.Writer
		Close()
	}
	if toJournal, _ := journal.StderrIsJournalStream(); toJournal && !asJSON && journal.Enabled() {
		encoder, sink = newJSONEncoder(), newJournalSink()
	} else {
		sink = linewriter.New(stderr, func(dropped int) []byte { return lossNotice(encoder, dropped) })
	}

	core := zapcore.NewCore(encoder, zapcore.AddSync(sink), zapcore.DebugLevel)
	l.Logger, l.flush = slog.New(handler{core: core, level: &l.Level}), sink.Close
	return l
}

// Close writes what is queued, unless the reader has stalled.
func (l *Log) Close() { l.flush() }

func newJSONEncoder() zapcore.Encoder {
	return zapcore.NewJSONEncoder(zapcore.EncoderConfig{
		TimeKey:        "time",
		LevelKey:       "level",
		MessageKey:     "message",
		EncodeTime:     zapcore.RFC3339NanoTimeEncoder,
		EncodeLevel:    zapcore.LowercaseLevelEncoder,
		EncodeDuration: zapcore.StringDurationEncoder,
	})
}

func lossMessage(dropped int) string {
	return fmt.Sprintf("%d lines of halinit's own log were dropped here", dropped)
}

func lossNotice(encoder zapcore.Encoder, dropped int) []byte {
	line, err := encoder.EncodeEntry(zapcore.Entry{Time: time.Now(), Level: zapcore.WarnLevel, Message: lossMessage(dropped)}, nil)
	if err != nil {
		return nil
	}
	return line.Bytes()
}
