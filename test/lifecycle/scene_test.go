// Package lifecycle tests the action queue, the life cycle of services and the
// shutdown with the real binary and real processes. The rules that depend on time
// are tested with a fake clock in internal/boot/machine.
package lifecycle

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/testkit"
)

// scene is a halinit with a scratch folder, which its rc file and its shell
// scripts know as DIR.
type scene struct {
	*testkit.Instance
	t   *testing.T
	dir string
}

// scripts are the programs that the rc files here use. Those that handle SIGTERM
// say so by setting the property up.NAME.
var scripts = testkit.Files{
	// note WORD adds a line to the journal.
	"note": "#!/bin/sh\necho \"$*\" >> DIR/journal\n",
	// polite NAME notes its stop.
	"polite": "#!/bin/sh\ntrap 'DIR/note stopped $1; exit 0' TERM\nDIR/note started $1\nhalinit setprop up.$1 $$\n" +
		"while :; do sleep 1000 & wait; done\n",
	"stubborn": "#!/bin/sh\ntrap '' TERM\nhalinit setprop up.$1 $$\nexec sleep 1000\n",
}

func start(t *testing.T, rc string, args ...string) *scene {
	t.Helper()
	s := &scene{t: t, dir: testkit.TempDir(t)}
	for name, script := range scripts {
		// Another test's fork could hold a script open for writing as it is run.
		testkit.Files{name + ".txt": s.fill(script)}.Write(t, s.dir)
		testkit.Must(t, exec.CommandContext(t.Context(), "cp", s.path(name+".txt"), s.path(name)).Run())
	}
	s.Instance = testkit.Start(t, testkit.Setup{RC: s.fill(rc), Args: args})
	return s
}

func boot(t *testing.T, rc string) *scene {
	t.Helper()
	s := start(t, rc)
	s.WaitProp("sys.boot_completed", "1")
	return s
}

func (s *scene) fill(text string) string { return strings.ReplaceAll(text, "DIR", s.dir) }

func (s *scene) path(name string) string { return filepath.Join(s.dir, name) }

// waitJournal waits until the journal has as many lines as want, and compares them.
func (s *scene) waitJournal(want ...string) {
	s.t.Helper()
	var got []string
	testkit.Eventually(s.t, "the journal to read "+strings.Join(want, ", "), func() bool {
		text, _ := os.ReadFile(s.path("journal")) // It does not exist at first.
		got = strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
		return len(got) >= len(want)
	})
	if !slices.Equal(got, want) {
		s.t.Fatalf("the journal reads %q, want %q", got, want)
	}
}

// waitUp waits until the service's present process has set its traps.
func (s *scene) waitUp(name string) {
	s.t.Helper()
	s.WaitProp("init.svc."+name, "running")
	s.WaitProp("up."+name, s.Do("getprop", "init.svc_debug_pid."+name))
}

func report(t *testing.T, in *testkit.Instance) status.Report {
	t.Helper()
	var report status.Report
	testkit.Must(t, json.Unmarshal([]byte(in.Do("status", "--json")), &report))
	return report
}

func (s *scene) service(name string) status.Service {
	s.t.Helper()
	services := report(s.t, s.Instance).Services
	return services[slices.IndexFunc(services, func(service status.Service) bool { return service.Name == name })]
}

func (s *scene) wantExit(got, want int) {
	s.t.Helper()
	if got != want {
		s.t.Errorf("halinit exited with status %d, want %d", got, want)
	}
}

// wantFailure runs a subcommand that must fail with those words.
func (s *scene) wantFailure(command string, parts ...string) {
	s.t.Helper()
	result := s.Try(strings.Fields(command)...)
	if result.Status != 1 {
		s.t.Errorf("halinit %s exited with status %d, want 1", command, result.Status)
	}
	testkit.Contains(s.t, result.Stdout+result.Stderr, parts...)
}
