package initlog

import (
	"context"
	"log/slog"
	"slices"

	"go.uber.org/zap/zapcore"
)

// handler hands slog's records to a zap core. zap's own bridge would do, but it
// imports package zap and with it net/http, which PID 1 would carry in memory for nothing.
type handler struct {
	core   zapcore.Core
	level  slog.Leveler
	fields []zapcore.Field
	group  string // a prefix for keys
}

func (h handler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level.Level() }

func (h handler) Handle(_ context.Context, record slog.Record) error {
	const slogStep = slog.LevelWarn - slog.LevelInfo
	level := zapcore.Level(min(max(record.Level, slog.LevelDebug), slog.LevelError) / slogStep)
	fields := slices.Grow(slices.Clip(h.fields), record.NumAttrs())
	for attr := range record.Attrs {
		fields = appendField(fields, h.group, attr)
	}
	return h.core.Write(zapcore.Entry{Time: record.Time, Level: level, Message: record.Message}, fields)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.fields = appendField(slices.Clip(h.fields), h.group, slog.GroupAttrs("", attrs...))
	return h
}

func (h handler) WithGroup(name string) slog.Handler {
	if name != "" {
		h.group += name + "."
	}
	return h
}

func appendField(fields []zapcore.Field, group string, attr slog.Attr) []zapcore.Field {
	field := zapcore.Field{Key: group + attr.Key}
	switch value := attr.Value.Resolve(); value.Kind() {
	case slog.KindGroup:
		if attr.Key != "" {
			group = field.Key + "."
		}
		for _, member := range value.Group() {
			fields = appendField(fields, group, member)
		}
		return fields
	case slog.KindString, slog.KindDuration:
		field.Type, field.String = zapcore.StringType, value.String()
	case slog.KindInt64:
		field.Type, field.Integer = zapcore.Int64Type, value.Int64()
	default:
		switch value.Any().(type) {
		case error, interface{ String() string }:
			field.Type, field.String = zapcore.StringType, value.String()
		default:
			field.Type, field.Interface = zapcore.ReflectType, value.Any()
		}
	}
	return append(fields, field)
}
