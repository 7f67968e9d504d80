package machine

import (
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/boot/status"
)

func TestAStalledSpawnHoldsUpOnlyItsService(t *testing.T) {
	t.Parallel()
	r := boot(t, "service a /slow\non boot\n log next")
	r.expect("spawn a")
	start, stuck := r.ctl("start", "a"), r.live["a"]
	r.Stalled(stuck, "execve of /slow")
	r.expect("next")
	start.is("")
	equal(t, "the problem", r.service("a").Problem, "is stuck in its start: it waits for execve of /slow")

	r.ask(r.Stop, "a").is("")
	r.expect("KILL a")
	r.spawned(stuck)
	r.expect("KILL a")
	r.expectProp("init.svc.a", "stopped")
}

func TestOnlyALastingStallIsLogged(t *testing.T) {
	t.Parallel()
	r := boot(t, "service stuck /slow\n disabled\nservice queued /slow\n disabled\nservice late /slow\n disabled")
	for name, on := range map[string]string{"stuck": "a mount", "queued": status.AwaitsTurn, "late": "a mount"} {
		r.ctl("start", name)
		r.Stalled(r.live[name], on)
	}
	r.pass(slowStart / 2)
	r.spawned(r.live["late"])
	r.pass(10 * slowStart)
	equal(t, "warnings", strings.Count(r.logged.String(), "a start is stuck"), 1)
	r.expectLog("service=stuck waits_for")
}

func TestAStalledSpawnDoesNotDelayTheShutdown(t *testing.T) {
	t.Parallel()
	for _, signalFirst := range []bool{true, false} {
		for wantStatus, r := range map[int]*rig{0: booted(t, "service a /slow"), 143: booted(t, "", "/slow")} {
			for _, run := range r.live {
				if signalFirst {
					r.Machine.Signal(syscall.SIGTERM)
				}
				r.Stalled(run, "workdir /mnt")
				r.Machine.Signal(syscall.SIGTERM)
			}
			r.expectOutcome(wantStatus, "")
		}
	}
}

func TestADaemonIsReadyOnceItHasForked(t *testing.T) {
	t.Parallel()
	r := boot(t, "service web /web\n after db\nservice db /db\n pid_file /run/db.pid")
	r.expect("spawn db")
	equal(t, "the problem", r.service("db").Problem, "has not forked and written its pid_file")
	r.Adopted(r.live["db"], 77)
	r.expect("spawn web")
	r.expectProp("init.svc_debug_pid.db", "77")
	equal(t, "the pid", r.service("db").PID, 77)
}
