package initlog_test

import (
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/halinit/halinit/internal/log/initlog"
	"github.com/halinit/halinit/internal/testkit"
)

const hostile = "x\nweb | \x1b[2Jforged"

func written(t *testing.T, asJSON bool, write func(*initlog.Log)) string {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "stderr"))
	testkit.Must(t, err)
	defer file.Close()
	log := initlog.New(file, asJSON)
	write(log)
	log.Close()
	text, err := os.ReadFile(file.Name())
	testkit.Must(t, err)
	return string(text)
}

func TestConsole(t *testing.T) {
	got := written(t, false, func(log *initlog.Log) {
		log.Debug("hidden")
		log.With("service", "web").Info("started", "pid", 7, "error", errors.New("no luck"))
		log.Warn(hostile)
		log.Level.Set(slog.LevelDebug)
		log.Debug("shown", "value", hostile)
	})
	got = regexp.MustCompile(`\d\d:\d\d:\d\d\.\d{3}`).ReplaceAllString(got, "TIME")
	const want = `halinit: TIME started service=web pid=7 error="no luck"
halinit: TIME warn: x
halinit:     web | \x1b[2Jforged
halinit: TIME debug: shown value=
halinit:     x
halinit:     web | \x1b[2Jforged
`
	if got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

func TestJSONKeepsHostileTextInItsField(t *testing.T) {
	line := written(t, true, func(log *initlog.Log) { log.Error("refused", "value", hostile) })
	type entry struct{ Level, Message, Value string }
	var got entry
	testkit.Must(t, json.Unmarshal([]byte(line), &got))
	if want := (entry{"error", "refused", hostile}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
