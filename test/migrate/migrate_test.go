// Package migrate_test runs what "halinit convert" makes of other supervisors' files.
package migrate_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// report writes down what it was started with, and how it was stopped.
const report = `#!/bin/sh
out=$OUT/$1
trap 'echo stopped by INT >>$out; exit' INT
trap 'echo stopped by TERM >>$out; exit' TERM
{ printf '[%s]\n' "$@" "$A" "$B" "$PWD"; id; umask; } >>$out
[ $1 != flaky ] || [ -e $out.again ] || { touch $out.again; exit 3; }
touch $out.up
[ $1 != job ] || exit 0
while :; do sleep 0.1; done
`

const conf = `[supervisord]
nodaemon=true
logfile=/dev/null
logfile_maxbytes=0
pidfile=%(ENV_OUT)s/pid
childlogdir=%(ENV_OUT)s
environment=A="for all"

[program:late]
command=%(here)s/report late "two words" 'a "b"' c\ d $HOME "%(ENV_GIVEN)s" 5%% ; comment
  continued
priority=20
user=nobody
umask=077
directory=/usr
stopsignal=INT
environment=B="x,y"

[program:pool]
command=%(here)s/report %(program_name)s%(process_num)d
process_name=%(program_name)s_%(process_num)02d
numprocs=2
priority=10
directory=%(ENV_OUT)s/..
environment=A="%(ENV_GIVEN)s!"

[program:job]
command=%(here)s/report job
startsecs=0

[program:flaky]
command=%(here)s/report flaky
startsecs=0

[program:manual]
command=%(here)s/report manual
autostart=false
`

func convert(t *testing.T, path string) string {
	t.Helper()
	result := testkit.Run(t, exec.CommandContext(t.Context(), testkit.Program(t, "./cmd/halinit"), "convert", "--to", "rc", path))
	if result.Status != 0 {
		t.Fatal(result.Stderr)
	}
	return result.Stdout
}

func read(dir, name string) string {
	data, _ := os.ReadFile(filepath.Join(dir, name))
	return string(data)
}

func TestBehavesAsSupervisordDoes(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	supervisord := testkit.NeedTool(t, "supervisord", "supervisor")
	dir := testkit.Files{"report": report, "supervisord.conf": conf}.Tree(t)
	theirs, ours := dir+"/theirs", dir+"/ours"
	names := []string{"late", "pool0", "pool1", "job", "flaky"}
	env := func(out string) []string {
		testkit.Must(t, os.Mkdir(out, 0o777))
		testkit.Must(t, os.Chmod(out, 0o777))
		return []string{"OUT=" + out, "GIVEN=a $b"}
	}

	peer := exec.CommandContext(t.Context(), supervisord, "-c", dir+"/supervisord.conf")
	peer.Env = append(os.Environ(), env(theirs)...)
	peer.Cancel = func() error { return peer.Process.Signal(syscall.SIGTERM) }
	testkit.Must(t, peer.Start())
	t.Cleanup(func() { _ = peer.Wait() })
	in := testkit.Boot(t, testkit.Setup{RC: convert(t, dir+"/supervisord.conf"), Env: env(ours)})
	for _, name := range names {
		for _, out := range []string{theirs, ours} {
			testkit.Eventually(t, name+" to be up in "+out, func() bool { _, err := os.Stat(out + "/" + name + ".up"); return err == nil })
		}
	}
	testkit.Must(t, peer.Cancel())
	testkit.Must(t, peer.Wait())
	in.Stop()

	for _, name := range append(names, "manual") {
		if got, want := read(ours, name), read(theirs, name); got != want {
			t.Errorf("%s under halinit:\n%s\nunder supervisord:\n%s", name, got, want)
		}
	}
	testkit.Contains(t, read(ours, "late"), "[a $b]\n", "stopped by INT")
	log := in.Stderr.String()
	if first, then := strings.Index(log, "started service=pool_00"), strings.Index(log, "started service=late"); first < 0 || then < first {
		t.Errorf("priority is not kept")
	}
}

func TestAProcfileRuns(t *testing.T) {
	t.Parallel()
	dir := testkit.Files{
		"Procfile": "web: echo \"on $PORT for $WHO after $(cat migrated)\" && sh serve\nrelease: sh -c 'echo migration >migrated'\n",
		"serve":    "trap 'sleep 0.2; echo drained; exit' TERM; echo serving; while :; do sleep 0.05; done",
		".env":     "WHO=you\n",
	}.Tree(t)
	in := testkit.Boot(t, testkit.Setup{RC: convert(t, dir+"/Procfile"), Env: []string{"PORT="}, Prepare: func(cmd *exec.Cmd) { cmd.Dir = dir }})
	in.WaitOutput("on 5000 for you after migration")
	in.WaitOutput("serving")
	in.Do("stop", "web")
	in.WaitOutput("drained")
}
