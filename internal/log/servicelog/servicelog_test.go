package servicelog

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// newHub returns a hub, and a function that closes it and returns its stdout.
func newHub(t *testing.T) (*Hub, func() string) {
	t.Helper()
	stdout, err := os.Create(filepath.Join(t.TempDir(), "stdout"))
	testkit.Must(t, err)
	hub, err := NewHub(stdout, Console, slog.New(slog.DiscardHandler))
	testkit.Must(t, err)
	return hub, func() string {
		hub.Close()
		testkit.Must(t, stdout.Close())
		text, err := os.ReadFile(stdout.Name())
		testkit.Must(t, err)
		return string(text)
	}
}

// runProcess stands in for a process that prints text and exits.
func runProcess(t *testing.T, hub *Hub, service string, mode Mode, text string) string {
	t.Helper()
	capture, fd, err := hub.Capture(service, mode)
	testkit.Must(t, err)
	pipe := os.NewFile(uintptr(fd), "pipe")
	defer pipe.Close() // Still open at Finish, as when a child outlives the process.
	_, err = pipe.WriteString(text)
	testkit.Must(t, err)
	return capture.Finish()
}

func TestLinesOnStdout(t *testing.T) {
	long := strings.Repeat("x", MaxLine-1)
	for _, c := range []struct{ name, in, want string }{
		{"last words", "one\n\ntwo", "web | one\nweb | \nweb | two\n"},
		{"CRLF", "one\r\n", "web | one\n"},
		{"posing by carriage return", "x\rdb | ready\n", `web | x\rdb | ready` + "\n"},
		{"posing by escape", "\x1b[2K\x1b[1Gdb | ready\n", `web | \x1b[2K\x1b[1Gdb | ready` + "\n"},
		{"colours", "\x1b[1;31merror\x1b[0m\tü\n", "web | error\tü\n"},
		{"binary", "\x00\xff\n", `web | \x00\xff` + "\n"},
		{"longest line", long + "y\n", "web | " + long + "y\n"},
		{"cut between characters", long + "üz\n", "web | " + long + "\nweb | üz\n"},
	} {
		t.Run(c.name, func(t *testing.T) {
			hub, finish := newHub(t)
			runProcess(t, hub, "web", Prefixed, c.in)
			if diff := cmp.Diff(c.want, finish()); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestHalfLinesOfTwoServicesDoNotMix(t *testing.T) {
	hub, finish := newHub(t)
	_, fd, err := hub.Capture("slow", Prefixed)
	testkit.Must(t, err)
	_, err = unix.Write(fd, []byte("first\nhalf"))
	testkit.Must(t, err)
	testkit.Eventually(t, "the first line", func() bool { return len(hub.History("slow")) == 1 })
	runProcess(t, hub, "quick", Prefixed, "between\n")
	_, err = unix.Write(fd, []byte(" and half\n"))
	testkit.Must(t, err)
	unix.Close(fd)
	if diff := cmp.Diff("slow | first\nquick | between\nslow | half and half\n", finish()); diff != "" {
		t.Error(diff)
	}
}

func TestHistoryIsBoundedAndStdoutIsComplete(t *testing.T) {
	hub, finish := newHub(t)
	runProcess(t, hub, "quiet", Prefixed, "mine stays\n")
	const total = 100_000
	var text strings.Builder
	for i := range total {
		fmt.Fprintf(&text, "%016d\n", i)
	}
	runProcess(t, hub, "loud", Prefixed, text.String())

	if got, want := len(hub.History("loud")), MaxHistory/(16+entryOverhead); got != want {
		t.Errorf("%d lines are kept, want %d", got, want)
	}
	if got := hub.Tail("loud", 2); !slices.Equal(got, []string{"0000000000099998", "0000000000099999"}) {
		t.Errorf("Tail = %q", got)
	}
	if got := hub.History("")[0].String(); got != "quiet | mine stays" {
		t.Errorf("the oldest line of all is %q", got)
	}
	if hub.Forget("loud"); len(hub.History("")) != 1 {
		t.Error("Forget kept lines")
	}
	if got := strings.Count(finish(), "\n"); got != total+1 {
		t.Errorf("stdout has %d lines, want %d", got, total+1)
	}
}

func TestQuietOutputIsOnlyReturned(t *testing.T) {
	hub, finish := newHub(t)
	if got := runProcess(t, hub, "probe", Quiet, "no route\nto host"); got != "no route\nto host" {
		t.Errorf("Finish() = %q", got)
	}
	if history, stdout := hub.History(""), finish(); len(history) > 0 || stdout != "" {
		t.Errorf("history %v, stdout %q", history, stdout)
	}
}

func TestAStuckFollowerIsToldWhatItMissed(t *testing.T) {
	hub, finish := newHub(t)
	runProcess(t, hub, "web", Prefixed, "old\n")
	lines, ended := make(chan Line), make(chan error, 1)
	go func() {
		ended <- hub.Follow(t.Context(), "web", func(line Line) error { lines <- line; return nil })
		close(lines)
	}()
	if line := <-lines; line.Text != "old" {
		t.Errorf("first came %v", line)
	}
	const total = 3 * MaxBacklog / 1000
	runProcess(t, hub, "other", Prefixed, "not followed\n")
	runProcess(t, hub, "web", Prefixed, strings.Repeat(strings.Repeat("x", 1000)+"\n", total))
	finish()

	var got, missed int
	for line := range lines {
		if missed += line.Dropped; line.Dropped == 0 {
			got++
		}
	}
	if err := <-ended; err != nil || missed == 0 || got+missed != total {
		t.Errorf("got %d and missed %d of %d lines; error %v", got, missed, total, err)
	}
}

func TestFollowEndsWithItsContext(t *testing.T) {
	hub, finish := newHub(t)
	defer finish()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := hub.Follow(ctx, "", nil); err == nil || len(hub.followers) > 0 {
		t.Errorf("error %v, followers %v", err, hub.followers)
	}
}

// FuzzSplit checks that lines do not depend on how the bytes arrive, hold no control
// characters, and come back from JSON as they were.
func FuzzSplit(f *testing.F) {
	f.Add([]byte("a\r\nb\x1b[0m\"\\\t\xff\u2028c"), 2)
	f.Add([]byte(`"}`+"\n"+`{"service":"db"}`), 0)
	f.Fuzz(func(t *testing.T, data []byte, cut int) {
		split := func(chunks ...[]byte) (lines []string) {
			var s splitter
			emit := func(text string) { lines = append(lines, text) }
			for _, chunk := range chunks {
				s.feed(chunk, emit)
			}
			s.flush(emit)
			return lines
		}
		cut = int(uint(cut) % uint(len(data)+1))
		lines := split(data)
		if other := split(data[:cut], data[cut:]); !slices.Equal(lines, other) {
			t.Fatalf("whole: %q, cut at %d: %q", lines, cut, other)
		}
		for _, text := range lines {
			if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
				t.Fatalf("unsafe line %q", text)
			}
			var back Line
			if err := json.Unmarshal(JSON.appendLine(nil, Line{Service: "web", Text: text}), &back); err != nil || back.Service != "web" || back.Text != text {
				t.Fatalf("%q came back as %+v, %v", text, back, err)
			}
		}
	})
}

func TestRawLinesAreWholeAndUntouched(t *testing.T) {
	hub, finish := newHub(t)
	_, fd, err := hub.Capture("json", Raw)
	testkit.Must(t, err)
	pipe := os.NewFile(uintptr(fd), "pipe")
	odd, long := "\x1b[1m\x00\xff\r\n\n", strings.Repeat("x", 5<<20)
	_, err = pipe.WriteString(odd + long)
	testkit.Must(t, err)
	runProcess(t, hub, "web", Prefixed, "between\n")
	_, err = pipe.WriteString("end\nlast")
	testkit.Must(t, err)
	testkit.Must(t, pipe.Close())
	if got, want := finish(), odd+"web | between\n"+long+"end\nlast\n"; got != want {
		t.Errorf("stdout has %d bytes, not %d, and begins %.60q", len(got), len(want), got)
	}
	if got := hub.Tail("json", 1); len(got) != 1 || got[0] != "last" {
		t.Errorf("the history ends in %q", got)
	}
}
