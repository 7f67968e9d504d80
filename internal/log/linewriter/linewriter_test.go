package linewriter

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/testkit"
)

func notice(dropped int) []byte { return fmt.Appendf(nil, "dropped %d\n", dropped) }

func pipe(t *testing.T) (r, w *os.File) {
	t.Helper()
	r, w, err := os.Pipe()
	testkit.Must(t, err)
	t.Cleanup(func() { r.Close(); w.Close() })
	return r, w
}

// writeNumbered writes lines of 1 KiB that begin with their number.
func writeNumbered(w io.Writer, count int, between func()) {
	for i := range count {
		between()
		fmt.Fprintf(w, "%-1023d\n", i)
	}
}

func TestEveryLineIsDeliveredOrCountedInItsPlace(t *testing.T) {
	r, file := pipe(t)
	w := New(file, notice)
	const total = 3 * MaxQueued / 1024
	writeNumbered(w, total, func() {})
	lost, cause := w.Loss()
	if lost == 0 || !errors.Is(cause, ErrStalled) {
		t.Fatalf("with no reader, Loss() = %d, %v", lost, cause)
	}

	told := 0
	lines := bufio.NewScanner(r)
	for next := 0; next < total && lines.Scan(); {
		var n int
		if _, err := fmt.Sscanf(lines.Text(), "dropped %d", &n); err == nil {
			next, told = next+n, told+n
		} else if want := fmt.Sprintf("%-1023d", next); lines.Text() != want {
			t.Fatalf("got line %.10q, want %.10q", lines.Text(), want)
		} else {
			next++
		}
	}
	if told != lost {
		t.Errorf("notices own up to %d lines of %d", told, lost)
	}
	w.Close()
}

func TestALongLineLeavesRoomForThoseBehindIt(t *testing.T) {
	r, file := pipe(t)
	w := New(file, notice)
	fmt.Fprintln(w, strings.Repeat("more than a pipe holds ", 1<<17))
	testkit.Eventually(t, "the writer to be held up", func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		return w.inFlight > 0
	})
	fmt.Fprintln(w, strings.Repeat("x", 2*MaxQueued))
	fmt.Fprintln(w, "behind")
	if lost, cause := w.Loss(); lost != 0 {
		t.Errorf("Loss() = %d, %v", lost, cause)
	}
	r.Close()
	w.Close()
}

func TestAPacedProducerLosesNothing(t *testing.T) {
	r, file := pipe(t)
	w := New(file, notice)
	const total = 3 * MaxQueued / 1024
	go writeNumbered(w, total, w.Pace)
	lines := bufio.NewScanner(r)
	for i := 0; i < total && lines.Scan(); i++ {
		if got := strings.TrimSpace(lines.Text()); got != fmt.Sprint(i) {
			t.Fatalf("line %d is %q", i, got)
		}
	}
	w.Close()
}

func TestPaceAndCloseGiveUpOnAStalledReader(t *testing.T) {
	_, file := pipe(t)
	w := New(file, nil)
	const total = 2 * MaxQueued / 1024
	writeNumbered(w, total, w.Pace)
	w.Close()
	const inPipe = 64
	if lost, _ := w.Loss(); lost < total-inPipe || lost > total {
		t.Errorf("lost %d lines of %d, of which the pipe can hold %d", lost, total, inPipe)
	}
}

func TestAClosedReaderIsALoss(t *testing.T) {
	r, file := pipe(t)
	r.Close()
	w := New(file, notice)
	writeNumbered(w, 10, func() {})
	w.Close()
	if lost, cause := w.Loss(); lost != 10 || !errors.Is(cause, unix.EPIPE) {
		t.Errorf("Loss() = %d, %v", lost, cause)
	}
}

func TestTwoWritersToOnePipeKeepLinesWhole(t *testing.T) {
	r, file := pipe(t)
	const each = 5000
	for _, letter := range []string{"a", "b"} {
		w := New(file, nil)
		defer w.Close()
		fmt.Fprint(w, strings.Repeat(strings.Repeat(letter, 99)+"\n", each))
	}
	lines := bufio.NewScanner(r)
	for i := 0; i < 2*each && lines.Scan(); i++ {
		if line := lines.Text(); line == "" || line != strings.Repeat(line[:1], 99) {
			t.Fatalf("torn line %q", line)
		}
	}
}

func TestALineThatAFullDiskCutShortStaysApart(t *testing.T) {
	file, err := os.Create(t.TempDir() + "/log")
	testkit.Must(t, err)
	defer file.Close()
	// The limit is the whole process's, so the file starts far beyond the end of any other.
	const start, room = 1 << 30, int64(len("one\ntw"))
	_, err = file.Seek(start, io.SeekStart)
	testkit.Must(t, err)
	var limit unix.Rlimit
	testkit.Must(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &limit))
	testkit.Must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: uint64(start + room), Max: limit.Max}))

	w := New(file, notice)
	fmt.Fprint(w, "one\ntwo\nthree\n")
	testkit.Eventually(t, "the write to fail", func() bool { lost, _ := w.Loss(); return lost > 0 })
	testkit.Must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &limit))
	fmt.Fprint(w, "four\n")
	w.Close()
	got, err := io.ReadAll(io.NewSectionReader(file, start, 100))
	if want := "one\ntw\ndropped 2\nfour\n"; err != nil || string(got) != want {
		t.Errorf("the file holds %q, %v; want %q", got, err, want)
	}
}
