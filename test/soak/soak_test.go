// Package soak_test kills HALs and clients in mid-call while lazy starts and
// reloads go on, and checks that halinit ends up as it began.
package soak_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/testkit"
)

// heapSlack allows for what is bounded but need not be full after one round:
// log histories, the timeline and pooled buffers.
const heapSlack = 1 << 20

const script = `
service anchor sleep 100000
service eager ACTOR -serve eager -mortality 0.02
    interface android.hardware.freg@1.0::IFreg eager
    restart_backoff 0.001 0.01
    setenv EDITION %[1]d
service lazy ACTOR -serve lazy -lazy -mortality 0.02
    interface android.hardware.freg@1.0::IFreg lazy
    disabled
    oneshot
service mortal ACTOR -mortality 0.03 eager lazy eager
    restart_backoff 0.001 0.01
    disabled
service survivor ACTOR eager lazy
    stop_timeout 50
    disabled
service visitor%[1]d sh -c "sleep 100000 & exec sleep 100000"
`

type soak struct {
	*testkit.Instance
	t       *testing.T
	actor   string
	client  control.Client
	edition int
}

func (s *soak) script() string {
	return strings.ReplaceAll(fmt.Sprintf(script, s.edition%2), "ACTOR", s.actor)
}

// round lets the clients loose, and reloads until that many processes have been killed.
func (s *soak) round(kills int) {
	killed := func() int { return strings.Count(s.Stderr.String(), "SIGKILL") }
	s.Do("start", "mortal")
	s.Do("start", "survivor")
	for goal := killed() + kills; killed() < goal; {
		seen := killed()
		testkit.Eventually(s.t, "more kills", func() bool { return killed() >= seen+5 })
		s.edition++
		testkit.Must(s.t, os.WriteFile(s.RCFile, []byte(s.script()), 0o644))
		s.Do("reload")
	}
	s.Do("stop", "mortal")
	s.Do("stop", "survivor")
	s.Do("stop", "eager")
	s.WaitProp("init.svc.lazy", "stopped")
}

// holdings is what halinit has that could leak, but for memory.
type holdings struct {
	Descriptors, Mappings, Goroutines, Children, Cgroups int
}

func (s *soak) count(pattern string) int {
	matches, err := filepath.Glob(pattern)
	testkit.Must(s.t, err)
	return len(matches)
}

func (s *soak) read(format string, pid int) string {
	text, _ := os.ReadFile(fmt.Sprintf(format, pid)) // A thread may have gone.
	return string(text)
}

func (s *soak) holdings() (h holdings, heap uint64) {
	pid := s.Process.Pid
	h.Descriptors = s.count(fmt.Sprintf("/proc/%d/fd/*", pid))
	h.Mappings = strings.Count(s.read("/proc/%d/maps", pid), "memfd:")
	stats, err := filepath.Glob("/proc/[0-9]*/status")
	testkit.Must(s.t, err)
	for _, path := range stats {
		// Zombies are listed too.
		if text, _ := os.ReadFile(path); strings.Contains(string(text), fmt.Sprintf("\nPPid:\t%d\n", pid)) {
			h.Children++
		}
	}
	report, err := s.client.Status(s.t.Context())
	testkit.Must(s.t, err)
	if anchor := regexp.MustCompile(`(?m)^0::(.*anchor.*)$`).FindStringSubmatch(s.read("/proc/%d/cgroup", report.Services[0].PID)); anchor != nil {
		for _, mount := range []string{"/sys/fs/cgroup", "/sys/fs/cgroup/unified"} {
			h.Cgroups += s.count(mount + filepath.Dir(anchor[1]) + "/*/cgroup.procs")
		}
	}
	census, err := s.client.Census(s.t.Context())
	testkit.Must(s.t, err)
	h.Goroutines = census.Goroutines
	return h, census.HeapBytes
}

func (h holdings) within(limit holdings) bool {
	return h.Descriptors <= limit.Descriptors && h.Mappings <= limit.Mappings && h.Goroutines <= limit.Goroutines &&
		h.Children <= limit.Children && h.Cgroups <= limit.Cgroups
}

func TestRandomKillsLeaveNothingBehind(t *testing.T) {
	s := &soak{t: t, actor: testkit.Program(t, "./test/soak/actor")}
	s.Instance = testkit.Boot(t, testkit.Setup{RC: s.script(), Args: []string{"--prop", "ro.halinit.lazy_idle_ms=3"}})
	s.client = control.Client{Dir: s.Runtime}

	s.round(20) // Whatever is made on first use is made now.
	before, heapBefore := s.holdings()
	s.round(testkit.Rounds(300))

	var after holdings
	var heapAfter uint64
	defer func() {
		t.Logf("before: %+v, heap %d\nafter:  %+v, heap %d", before, heapBefore, after, heapAfter)
	}()
	testkit.Eventually(t, "halinit to hold no more than it did", func() bool {
		after, heapAfter = s.holdings()
		return after.within(before) && heapAfter <= heapBefore+heapSlack
	})

	output := s.Stdout.String()
	if faults := regexp.MustCompile(`.*FAULT.*`).FindAllString(output, 10); faults != nil {
		t.Errorf("calls failed in ways that no death explains:\n%s", strings.Join(faults, "\n"))
	}
	if totals := regexp.MustCompile(`survivor \| every call returned; answered: [1-9]`).FindAllString(output, -1); len(totals) != 2 {
		t.Errorf("the survivor finished %d of 2 rounds", len(totals))
	}
}
