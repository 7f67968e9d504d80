package initlog

import (
	"errors"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap/zapcore"
)

func TestAttributesKeepTheirTypes(t *testing.T) {
	var out strings.Builder
	encoder := zapcore.NewJSONEncoder(zapcore.EncoderConfig{LevelKey: "level", EncodeLevel: zapcore.LowercaseLevelEncoder})
	log := slog.New(handler{core: zapcore.NewCore(encoder, zapcore.AddSync(&out), zapcore.DebugLevel), level: slog.LevelInfo})
	log.Debug("hidden")
	log.With("pid", 7).WithGroup("exit").Warn("", "uid", uint32(8), "clean", false, "took", time.Second,
		"cause", errors.New("no"), slog.Group("by", "signal", syscall.SIGKILL), "left", []int{1, 2})
	want := `{"level":"warn","pid":7,"exit.uid":8,"exit.clean":false,"exit.took":"1s",` +
		`"exit.cause":"no","exit.by.signal":"killed","exit.left":[1,2]}` + "\n"
	if out.String() != want {
		t.Errorf("got  %swant %s", &out, want)
	}
}
