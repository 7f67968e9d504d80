package machine

import (
	"strings"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
)

// The rig's clock begins at 01:46:40 UTC.
const (
	nightly    = "service job /true\n schedule \"30 2 * * *\""
	untilNight = 43*time.Minute + 20*sec
)

func TestAJobStartsByTheClockAndNotWithItsClass(t *testing.T) {
	t.Parallel()
	r := boot(t, nightly+commands("class_restart default", "class_reset default", "class_start default", "enable job"))
	r.do("class_restart default", "")
	equal(t, "the next run", r.service("job").NextRun.Sub(r.now), untilNight)
	r.expectAfter(untilNight, "spawn job")
	r.expectAfter(day, "spawn job")

	r.do("class_reset default", "")
	r.pass(day)
	r.do("class_start default", "")
	r.expectAfter(day, "spawn job")

	r.ctl("stop", "job")
	equal(t, "the next run after a stop", r.service("job").NextRun, time.Time{})
	r.pass(day)
	r.do("enable job", "")
	r.expectAfter(day, "spawn job")
	r.ctl("start", "job")
	r.expect("spawn job")
	r.expectAfter(day, "spawn job")
}

func TestARunThatIsStillGoingSkipsTheNext(t *testing.T) {
	t.Parallel()
	r := booted(t, "service job /job\n schedule \"@every 30s\"")
	r.expectAfter(30*sec, "spawn job")
	r.pass(100 * sec)
	r.exit("job", 1)
	r.expectProblem("job", "exited with status 1")
	r.expectAfter(20*sec, "spawn job")
	equal(t, "the number of warnings", strings.Count(r.logged.String(), "skipping"), 1)
}

func TestSettingTheClockNeverRunsAJobTwice(t *testing.T) {
	t.Parallel()
	r := booted(t, nightly)
	r.expectAfter(untilNight, "spawn job")
	r.skew -= time.Hour
	r.Reload(load(t, nightly+"\n umask 0"), func(status.Changes, error) {})
	r.expectAfter(day+time.Hour, "spawn job")

	r.skew += 10*day + time.Hour
	r.expectAfter(clockWatch, "spawn job")
	r.expectAfter(23*time.Hour-clockWatch, "spawn job")
}

func TestTheClockDoesNotUndoAStop(t *testing.T) {
	t.Parallel()
	r := booted(t, "service db /db\n"+nightly+"\n after db")
	r.ctl("stop", "db")
	r.pass(day)
	r.expect("TERM db")
	r.expectLog("it comes after db, which was stopped")
}

func TestAReloadChangesASchedule(t *testing.T) {
	t.Parallel()
	r := booted(t, "")
	for _, every := range []time.Duration{time.Hour, 2 * time.Hour} {
		r.Reload(load(t, "service job /true\n schedule \"@every "+every.String()+"\""), func(status.Changes, error) {})
		r.expectAfter(every, "spawn job")
	}
	r.Reload(load(t, ""), func(status.Changes, error) {})
	if _, set := r.Deadline(); set {
		t.Error("the schedule outlives its job")
	}
}
