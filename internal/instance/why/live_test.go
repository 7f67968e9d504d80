package why_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// eventually returns the explanation once it has those words.
func eventually(t *testing.T, in *testkit.Instance, name, words string) (text string) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Log(text)
		}
	}()
	testkit.Eventually(t, "why "+name+" says "+words, func() bool {
		text = in.Do("why", name)
		return strings.Contains(text, words)
	})
	return text
}

func TestWhatWentWrongInARunningInstance(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{RC: `
service crasher /bin/sh -c "echo out of cheese; sleep 0.2; exit 3"
    restart_backoff 0.01 0.02
service daemon /bin/sh -c "sleep 99 & exit 0"
service done /bin/true
    on_success stop
service nightly /bin/true
    schedule "30 2 29 2 *"
on init
    exec -- /bin/sh -c "echo no such table; exit 4"
`})
	testkit.Contains(t, eventually(t, in, "crasher", "crash loop"), "FAIL  now", "out of cheese", "Fix: mend what its last exit and output show")
	in.Do("stop", "crasher")
	testkit.Contains(t, eventually(t, in, "daemon", "went into the background"), "FAIL  now", ":4: keep the program in the foreground")
	testkit.Contains(t, eventually(t, in, "done", "exited with status 0"), "ok    now        stopped", "?     boot", "no such table")
	testkit.Contains(t, in.Do("why", "nightly"), "ok    start      by the clock", "ok    now", "next run: ")
	for _, name := range []string{"sh", "exec:sh"} {
		testkit.Contains(t, in.Do("why", name), "FAIL  boot", "exited with status 4", "no such table", ":10: make this command succeed")
	}
}

func TestNoSecretIsShown(t *testing.T) {
	t.Parallel()
	const secret = "hunter2-s3cret"
	in := testkit.Boot(t, testkit.Setup{
		Prepare: func(cmd *exec.Cmd) { cmd.Env = append(slices.Clip(cmd.Env), "TOKEN="+secret) },
		RC: `
service web /bin/sh -c "exec sleep 99" ${env.TOKEN}
service filed /bin/true
    env_file /nosuch/${env.TOKEN}
service idle /bin/true
    disabled
on boot && property:env.TOKEN=other
    start idle
on init
    exec -- /nosuch/${env.TOKEN}
    exec -- /bin/false ${env.TOKEN}
`,
	})
	testkit.Contains(t, eventually(t, in, "web", "running as pid"), "ok    start", "${env.TOKEN}")
	for _, name := range []string{"web", "filed", "idle", "false"} {
		// Even one who has the same environment is not shown it.
		cmd := in.Command(in.Binary, "why", name)
		cmd.Env = append(slices.Clip(cmd.Env), "TOKEN="+secret)
		if os.Geteuid() == 0 {
			cmd = testkit.AsUser(cmd, 4000)
		}
		if got := testkit.Run(t, cmd); got.Status != 0 || strings.Contains(got.Stdout+got.Stderr, secret) {
			t.Errorf("why %s: %+v", name, got)
		}
	}
}

func TestAnInstanceThatReadAPipe(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{
		Args:    []string{"/dev/stdin"},
		Prepare: func(cmd *exec.Cmd) { cmd.Stdin = strings.NewReader("service web /bin/sleep 99\n") },
	})
	testkit.Contains(t, eventually(t, in, "web", "running as pid"), "ok    service    web is defined at", "Nothing to fix")
	if os.Geteuid() == 0 {
		testkit.Contains(t, testkit.Run(t, testkit.AsUser(in.Command(in.Binary, "why", "web"), 4000)).Stdout, "read from the pipe", "running as pid")
	}
}
