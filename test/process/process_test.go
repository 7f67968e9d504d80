// Package process tests what services and commands get from a real halinit: their
// users, limits, descriptors, namespaces and terminal.
package process

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/testkit"
)

// scripted returns a setup with a root in which service "it" runs a shell script.
func scripted(t *testing.T, options, script string) testkit.Setup {
	t.Helper()
	root := testkit.Files{
		"bin/it":         "#!/bin/sh\n" + script + "\n",
		"etc/init/it.rc": "service it /bin/it\n oneshot\n " + strings.ReplaceAll(options, "; ", "\n ") + "\n",
		"etc/passwd":     "app:x:1500:1600::/home/app:/bin/sh\nweb:x:1501:1601:::\nodd:x:1502::::\nweb:x:1503:1603:::\n",
		"etc/group":      "staff:x:1700:\nkeys:x:1800:other,web\nweb:x:1601:web\n",
	}.Tree(t)
	return testkit.Setup{Root: root}
}

func withProbe(t *testing.T, setup testkit.Setup) testkit.Setup {
	t.Helper()
	setup.Env = append(setup.Env, "PROBE="+testkit.Program(t, "./test/process/testdata/probe"))
	return setup
}

func describe(t *testing.T, in *testkit.Instance, name string) status.Service {
	t.Helper()
	var report status.Report
	testkit.Must(t, json.Unmarshal([]byte(in.Do("status", "--json")), &report))
	i := slices.IndexFunc(report.Services, func(s status.Service) bool { return s.Name == name })
	if i < 0 {
		t.Fatalf("no service %s in %+v", name, report)
	}
	return report.Services[i]
}

// finished waits for the end of service "it".
func finished(t *testing.T, in *testkit.Instance) status.Exit {
	t.Helper()
	var exit *status.Exit
	testkit.Eventually(t, "the service to end", func() bool { exit = describe(t, in, "it").LastExit; return exit != nil })
	return *exit
}

// printed returns the words that service "it" has printed, with single spaces between.
func printed(in *testkit.Instance) string {
	return strings.Join(strings.Fields(strings.ReplaceAll(in.Do("logs", "it"), "it |", "")), " ")
}

// expect boots, and checks that service "it" prints these words and succeeds.
func expect(t *testing.T, setup testkit.Setup, want string) *testkit.Instance {
	t.Helper()
	in := testkit.Boot(t, setup)
	if exit := finished(t, in); !exit.Clean() {
		t.Errorf("it %s", exit)
	}
	if diff := cmp.Diff(want, printed(in)); diff != "" {
		t.Error(diff)
	}
	return in
}

// field is a command that prints fields of the shell's own status.
func field(names ...string) string {
	return fmt.Sprintf(`grep -E '^(%s):' /proc/$$/status | cut -d: -f2`, strings.Join(names, "|"))
}

// processState returns the letter from /proc, or "" if the process is gone.
func processState(pid int) string {
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	_, rest, _ := strings.Cut(string(stat), ") ")
	return rest[:min(len(rest), 1)]
}

// printedPID waits for service "it" to print a number.
func printedPID(t *testing.T, in *testkit.Instance) (pid int) {
	t.Helper()
	testkit.Eventually(t, "a pid to be printed", func() bool { pid, _ = strconv.Atoi(printed(in)); return pid > 0 })
	return pid
}

func saidOnce(t *testing.T, in *testkit.Instance, text string) {
	t.Helper()
	in.WaitOutput(text)
	if n := strings.Count(in.Stderr.String(), text); n != 1 {
		t.Errorf("%q is said %d times", text, n)
	}
}
