package timeline

import (
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/testkit"
)

// recording is a recorder with a clock that a test sets, in milliseconds.
type recording struct {
	*Recorder
	clock time.Time
}

func newRecording() *recording {
	r := &recording{}
	r.Recorder = NewRecorder(func() time.Time { return r.clock })
	return r
}

func (r *recording) at(ms time.Duration) *recording {
	r.clock = time.Time{}.Add(ms * time.Millisecond) //nolint:durationcheck // A plain number.
	return r
}

func text(t *testing.T, timeline Timeline) string {
	t.Helper()
	var out strings.Builder
	testkit.Must(t, timeline.WriteText(&out))
	return out.String()
}

func TestText(t *testing.T) {
	r := newRecording()
	r.Triggered("early-init")
	r.Triggered("init")
	r.CommandBegan("exec /bin/setup", "a.rc:2")
	r.at(100).CommandEnded()
	r.Triggered("boot")
	r.CommandBegan("class_start default", "a.rc:4")
	r.ServiceChanged(status.Service{Name: "off", State: status.Stopped})
	r.ServiceChanged(status.Service{Name: "web", State: status.Waiting})
	r.ServiceChanged(status.Service{Name: "db", State: status.Running})
	r.ServiceChanged(status.Service{Name: "bad", State: status.Running})
	r.CommandEnded()
	r.Booted()
	r.at(150).ServiceChanged(status.Service{Name: "bad", State: status.Restarting, LastExit: &status.Exit{Code: 3}})
	r.at(290).ServiceChanged(status.Service{Name: "db", State: status.Running, Ready: true})
	r.at(300).ServiceChanged(status.Service{Name: "web", State: status.Running, Ready: true})
	r.at(5000).ServiceChanged(status.Service{Name: "bad", State: status.Running, Ready: true})
	r.ServiceChanged(status.Service{Name: "lazy", State: status.Running, Ready: true})

	want := `The boot completed after 100 ms, and the last service to get ready did so after 300 ms.

Triggers
   0.0 ms    +100 ms  |===========                   |  init
   100 ms    +0.0 ms  |          =                   |  boot

Commands that held the queue
   0.0 ms    +100 ms  |===========                   |  exec /bin/setup: a.rc:2

Services
   100 ms    +200 ms  |          ....................|  web
   100 ms    +190 ms  |          ####################|  db
   100 ms     +50 ms  |          xxxxxx              |  bad: exited with status 3

Services started after the boot
   5.00 s    +0.0 ms  |                              |  lazy

= action queue   . waiting to start   # getting ready   x failed
`
	if diff := cmp.Diff(want, text(t, r.Timeline())); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestABootThatIsHeld(t *testing.T) {
	r := newRecording()
	r.Triggered("fs")
	r.CommandBegan("wait_for_prop disk ready", "a.rc:2")
	testkit.Contains(t, text(t, r.at(9000).Timeline()), "has not completed after 9.00 s", "wait_for_prop disk ready: a.rc:2, still in progress")
}

func TestTheRecordIsBounded(t *testing.T) {
	r := newRecording()
	for i := range time.Duration(3 * MaxSteps) {
		r.Triggered("loop")
		r.CommandBegan("trigger loop", "a.rc:2")
		r.at(2 * (i + 1)).CommandEnded()
	}
	if got := r.Timeline(); len(got.Triggers) != MaxSteps || len(got.Commands) != MaxSteps {
		t.Errorf("kept %d triggers and %d commands", len(got.Triggers), len(got.Commands))
	}
}

func TestHostileNamesStayText(t *testing.T) {
	const name = "</text><script>\"&\x1b[2J\n\xff\uffff"
	step := Step{Name: name, Place: name, Began: 1, Ended: time.Second}
	timeline := Timeline{Now: time.Second, Triggers: []Step{step}, Commands: []Step{step},
		Services: []Service{{Name: name, Wanted: 1, Ended: 2, Exit: &status.Exit{Error: name}}}}
	if out := text(t, timeline); strings.ContainsAny(out, "\x1b") || strings.Count(out, "\n") != 12 {
		t.Errorf("the text holds control characters:\n%q", out)
	}

	var svg, words strings.Builder
	testkit.Must(t, timeline.WriteSVG(&svg))
	for decoder := xml.NewDecoder(strings.NewReader(svg.String())); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		testkit.Must(t, err)
		switch token := token.(type) {
		case xml.CharData:
			words.Write(token)
		case xml.StartElement:
			if !slices.Contains([]string{"svg", "g", "title", "rect", "text"}, token.Name.Local) {
				t.Errorf("the chart has a <%s>", token.Name.Local)
			}
		}
	}
	testkit.Contains(t, words.String(), `</text><script>"&\x1b[2J`)
}

func TestAnEmptyTimeline(t *testing.T) {
	testkit.Contains(t, text(t, Timeline{}), "has not completed")
	testkit.Must(t, Timeline{}.WriteSVG(io.Discard))
}
