package status_test

import (
	"strings"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/testkit"
)

var (
	now     = time.Unix(1e9, 0)
	booting = status.Report{
		Stage: status.Booting,
		Hold:  &status.Hold{Command: "wait_for_prop a \x1b[2J", File: "a.rc", Line: 3, Since: now.Add(-75 * time.Second)},
		Services: []status.Service{
			{
				Name: "web", State: status.Running, Ready: true, PID: 7, StartedAt: now.Add(-26 * time.Hour),
				Usage: &status.Usage{MemoryBytes: 3 << 19, CPUSeconds: 0.25},
			},
			{
				Name: "db", State: status.Restarting, Restarts: 2, RestartAt: now.Add(4 * time.Second),
				LastExit: &status.Exit{At: now.Add(-time.Second), Code: 3}, Problem: "exited with status 3",
			},
		},
	}
)

func TestTable(t *testing.T) {
	var got strings.Builder
	testkit.Must(t, status.WriteTable(&got, booting, now))
	const want = `NAME  STATE               PID  UPTIME  RESTARTS  MEMORY   CPU    LAST EXIT
web   running             7    1d02h   0         1.5 MiB  0.25s  -
db    restarting in 4.0s  -    -       2         -        -      exited with status 3, 1.0s ago

halinit is booting; a.rc:3: wait_for_prop a \x1b[2J has held up the action queue for 1m15s
`
	if got.String() != want {
		t.Errorf("got:\n%swant:\n%s", &got, want)
	}
}

func TestTableExplainsWhatItsRowsCannot(t *testing.T) {
	t.Parallel()
	report := status.Report{Stage: status.Booted, Services: []status.Service{
		{Name: "job", State: status.Stopped, Schedule: "@daily", NextRun: now.UTC()},
		{Name: "nfs", State: status.Starting, BlockedOn: "x", Problem: "is stuck"},
		{Name: "nginx", State: status.Restarting, LastExit: &status.Exit{LeftBehind: true}, Problem: "forked"},
		{Name: "lost", State: status.Stopped, LastExit: &status.Exit{Error: "not in PATH=" + strings.Repeat("/bin:", 20)}},
	}}
	for range 20 {
		report.Failures = append(report.Failures, status.Failure{Command: "write /x"})
	}
	report.Failures = append(report.Failures, status.Failure{Command: "exec /y", Start: true, LastLines: []string{"\x1b[2Jno"}})
	var got strings.Builder
	testkit.Must(t, status.WriteTable(&got, report, now))
	testkit.Contains(t, got.String(), "next run 2001-09-09 01:46:40 +0000", "\nnfs is stuck\n", "\nnginx forked\n", "exec /y failed", "more commands failed")
	testkit.Contains(t, got.String(), "could not start: not in ..., ", "\nlost could not start: not in PATH=/bin:")
	if strings.Count(got.String(), "write /x") != 5 || strings.Contains(got.String(), "\x1b") {
		t.Errorf("got:\n%s", &got)
	}
}

func TestHealth(t *testing.T) {
	testkit.Must(t, status.Health(status.Report{Stage: status.Booted, Services: booting.Services[:1]}, now))
	err := status.Health(booting, now)
	if err == nil {
		t.Fatal("an instance that is still booting counts as healthy")
	}
	testkit.Contains(t, err.Error(), "a.rc:3", "db: exited with status 3")
}

func TestJSONListsNoServicesAsAnEmptyArray(t *testing.T) {
	var got strings.Builder
	testkit.Must(t, status.WriteJSON(&got, status.Report{}))
	testkit.Contains(t, got.String(), `"services": []`)
}
