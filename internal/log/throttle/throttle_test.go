package throttle

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/sys/peer"
)

func TestOnlyTheCountsOfWarningsAreFlushed(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	log := New(slog.New(slog.NewTextHandler(&out, nil)))
	for range 3 {
		log.Note(peer.Cred{}, Event{Message: "waiting"})
		log.Note(peer.Cred{}, Event{Level: slog.LevelWarn, Message: "refused"})
	}
	log.Flush()
	if text := out.String(); strings.Count(text, "waiting") != 1 || !strings.HasSuffix(text, "msg=refused uid=0 pid=0 repeats=2\n") {
		t.Errorf("got %s", text)
	}
}
