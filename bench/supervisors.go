package main

import (
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/bench/internal/harness"
)

// supervisor is a way to keep many copies of one program running.
//
// halinit gives each a cgroup and captures its output. The others are set up to be
// as quick and small as they can be: no loggers, no shell between them and the
// program, and their folders in memory.
type supervisor struct {
	name string
	// prepare writes the configuration into f.dir, and returns the command to run.
	prepare func(r *harness.Run, f *fleet) ([]string, error)
	// stop is the signal on which it ends its services and itself.
	stop syscall.Signal
	// routine returns the commands with which an operator looks at the services, and restarts the first.
	routine func(r *harness.Run, f *fleet) [][]string
}

var (
	halinitInit = supervisor{"halinit", prepareHalinit(""), syscall.SIGTERM, operateHalinit}
	noOutput    = supervisor{"halinit", prepareHalinit("    output discard\n"), syscall.SIGTERM, nil}
	s6          = supervisor{"s6", prepareS6, syscall.SIGTERM, operateS6}
	runit       = supervisor{"runit", prepareRunit, syscall.SIGHUP, operateRunit}
	supervisord = supervisor{"supervisord", prepareSupervisord, syscall.SIGTERM, operateSupervisord}
	spawnLoop   = supervisor{"posix_spawn loop", prepareSpawnLoop, syscall.SIGTERM, nil}
	goLoop      = supervisor{"a Go loop that only gives each run a session, a pipe and a cgroup", prepareGoLoop, syscall.SIGTERM, nil}
	tini        = supervisor{"tini", prepareTini, syscall.SIGTERM, nil}
)

// writeSections writes a file with one section for each service.
func (f *fleet) writeSections(name, header, section string) (string, error) {
	var text strings.Builder
	text.WriteString(header)
	for i := range f.size {
		fmt.Fprintf(&text, section, i, f.program)
	}
	path := filepath.Join(f.dir, name)
	return path, os.WriteFile(path, []byte(text.String()), 0o644)
}

// prepareHalinit gives every service the same options.
func prepareHalinit(options string) func(*harness.Run, *fleet) ([]string, error) {
	return func(r *harness.Run, f *fleet) ([]string, error) {
		rc, err := f.writeSections("fleet.rc", "", "service s%d %s\n"+options)
		return []string{r.Program("halinit"), "run", "--transport", "user", rc}, err
	}
}

func operateHalinit(r *harness.Run, _ *fleet) [][]string {
	program := r.Program("halinit")
	return [][]string{{program, "status"}, {program, "logs"}, {program, "restart", "s0"}}
}

// writeScanDir lays out the services as both s6 and runit want them.
func (f *fleet) writeScanDir() (string, error) {
	scanDir := filepath.Join(f.dir, "services")
	for i := range f.size {
		dir := filepath.Join(scanDir, strconv.Itoa(i))
		if err := errors.Join(os.MkdirAll(dir, 0o755), os.Symlink(f.program, filepath.Join(dir, "run"))); err != nil {
			return "", err
		}
	}
	// runsvdir would sleep for a second on finding the folder newly changed.
	longAgo := time.Now().Add(-time.Hour)
	return scanDir, os.Chtimes(scanDir, longAgo, longAgo)
}

func prepareS6(_ *harness.Run, f *fleet) ([]string, error) {
	tool, missing := harness.Tool("s6-svscan", "s6")
	scanDir, err := f.writeScanDir()
	return []string{tool, "-c", strconv.Itoa(f.size + 2), scanDir}, errors.Join(missing, err)
}

func operateS6(_ *harness.Run, f *fleet) [][]string {
	return [][]string{{"s6-svstat", f.dir + "/services/0"}, {"s6-svc", "-r", f.dir + "/services/0"}}
}

func prepareRunit(_ *harness.Run, f *fleet) ([]string, error) {
	tool, missing := harness.Tool("runsvdir", "runit")
	scanDir, err := f.writeScanDir()
	return []string{tool, scanDir}, errors.Join(missing, err)
}

func operateRunit(_ *harness.Run, f *fleet) [][]string {
	return [][]string{{"sv", "status", f.dir + "/services/0"}, {"sv", "term", f.dir + "/services/0"}}
}

// controlSections let supervisorctl reach supervisord.
const controlSections = `[unix_http_server]
file=%[1]s/socket
[supervisorctl]
serverurl=unix://%[1]s/socket
[rpcinterface:supervisor]
supervisor.rpcinterface_factory=supervisor.rpcinterface:make_main_rpcinterface
`

func prepareSupervisord(_ *harness.Run, f *fleet) ([]string, error) {
	tool, missing := harness.Tool("supervisord", "supervisor")
	header := fmt.Sprintf("[supervisord]\nnodaemon=true\nsilent=true\nminfds=%d\nlogfile=%s/log\npidfile=%[2]s/pid\n", 1024+4*f.size, f.dir)
	// It stops one group at a time, and may wait a second for each.
	names := make([]string, f.size)
	for i := range names {
		names[i] = "s" + strconv.Itoa(i)
	}
	header += "[group:all]\nprograms=" + strings.Join(names, ",") + "\n"
	config, err := f.writeSections("supervisord.conf", header+fmt.Sprintf(controlSections, f.dir),
		"[program:s%d]\ncommand=%s\nautorestart=true\nstdout_logfile=NONE\nredirect_stderr=true\n")
	return []string{tool, "-c", config}, errors.Join(missing, err)
}

func operateSupervisord(_ *harness.Run, f *fleet) [][]string {
	config := f.dir + "/supervisord.conf"
	return [][]string{{"supervisorctl", "-c", config, "status"}, {"supervisorctl", "-c", config, "restart", "all:s0"}}
}

// prepareTini gives tini the one child that it can have.
func prepareTini(_ *harness.Run, f *fleet) ([]string, error) {
	tool, err := harness.Tool("tini", "tini")
	return []string{tool, "-s", "--", f.program}, err
}

func prepareSpawnLoop(r *harness.Run, f *fleet) ([]string, error) {
	loop, err := compile(r, "spawnloop")
	return []string{loop, strconv.Itoa(f.size), f.program}, err
}

func prepareGoLoop(r *harness.Run, f *fleet) ([]string, error) {
	return []string{r.Program("goloop"), strconv.Itoa(f.size), f.program, filepath.Join(ownCgroup(), filepath.Base(f.dir))}, nil
}

// ownCgroup returns the folder of this process's v2 cgroup, or "" if it cannot be written.
func ownCgroup() string {
	memberships, _ := os.ReadFile("/proc/self/cgroup")
	_, path, _ := strings.Cut("\n"+string(memberships), "\n0::")
	for _, mount := range []string{"/sys/fs/cgroup", "/sys/fs/cgroup/unified"} {
		if dir := mount + strings.TrimSpace(path); unix.Access(dir+"/cgroup.subtree_control", unix.W_OK) == nil {
			return dir
		}
	}
	return ""
}

//go:embed csrc
var cSources embed.FS

// compile builds one of the programs in csrc. They are in C so that the time to
// start them is not mostly that of a Go runtime.
func compile(r *harness.Run, name string) (string, error) {
	cc, err := harness.Tool("cc", "gcc")
	if err != nil {
		return "", err
	}
	source, err := cSources.Open("csrc/" + name + ".c")
	if err != nil {
		return "", err
	}
	defer source.Close()
	program := filepath.Join(r.Dir, name)
	cmd := exec.CommandContext(r, cc, "-O2", "-o", program, "-x", "c", "-")
	cmd.Stdin = source
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return program, nil
}
