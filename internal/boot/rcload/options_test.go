package rcload_test

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

func loadText(t *testing.T, rc string) *rcload.Config {
	t.Helper()
	return load(t, testkit.Files{"init.rc": rc}, rcload.Options{Property: properties(map[string]string{"dev": "kmsg"})})
}

const everyOption = `
service a /bin/a ${x}
    after b
    capabilities KILL NET_RAW
    class late_start
    class main core main
    console ttyS0
    cpu.max 1.5
    critical window=${minutes:-10} target=recovery
    disabled
    enter_namespace net /run/netns/a
    file /dev/${dev} w
    gentle_kill
    group system inet
    group shell log
    healthcheck 0.5 3 /bin/probe -q
    interface a.b@1.0::IFoo default
    ioprio be 4
    memcg.limit_in_bytes 8589934592
    memcg.limit_percent 10
    memcg.limit_property a.limit
    memcg.soft_limit_in_bytes 1024
    memcg.swappiness 0
    namespace pid
    onrestart restart b
    oom_score_adjust -600
    override
    pids.max 20
    priority -5
    ready property a.up 1
    reboot_on_failure reboot,a
    restart_backoff 0.1 30
    restart_period 0
    rlimit nofile 64 unlimited
    setenv A ${b}
    shutdown critical
    sigstop
    socket a dgram+passcred 0660 radio log u:object_r:a:s0
    stop_signal QUIT
    stop_timeout 0
    timeout_period 60
    user system
    workdir /srv
    writepid /run/a.pid
service b /bin/b
    oneshot
    stdio_to_kmsg
service c /bin/c
    emulate_binder false
    env_file /etc/${dev}.env
    env_file local.env optional
    output raw
    pid_file /run/${dev}.pid
    stop_mode main
    umask 027
service d /bin/d
    healthcheck_grace 60
    healthcheck 1 1 /bin/probe
    on_failure restart
    on_success shutdown
    ready_timeout 30
    ready exit
    schedule "@every 1h"
`

func TestEveryOption(t *testing.T) {
	config := loadText(t, everyOption)
	want := []*rcload.Service{{
		Name: "a", Args: []string{"/bin/a", "${x}"}, Classes: []string{"core", "main"}, Disabled: true, Override: true,
		Interfaces: []rcload.Interface{{Name: "a.b@1.0::IFoo", Instance: "default"}},
		After:      []string{"b"},
		Ready:      rcload.Ready{Kind: rcload.ReadyProperty, Property: "a.up", Value: "1"},
		Health:     &rcload.Healthcheck{Interval: 500 * time.Millisecond, Failures: 3, Args: []string{"/bin/probe", "-q"}},
		OnRestart:  []rcparse.Line{{Keyword: "restart", Args: []string{"b"}}},
		Backoff:    &rcload.Backoff{Min: 100 * time.Millisecond, Max: 30 * time.Second},
		Critical:   &rcload.Critical{Window: 10 * time.Minute, Target: "recovery"},
		Timeout:    time.Minute, RebootOnFailure: "reboot,a", ShutdownCritical: true, StopSignal: syscall.SIGQUIT,
		Process: rcload.Process{
			User: &ids.User{Name: "system", UID: 1000, GID: 1000}, Groups: []uint32{2000, 3003, 1007},
			Capabilities: new(uint64(1<<unix.CAP_KILL | 1<<unix.CAP_NET_RAW)),
			Env:          []rcload.EnvVar{{Name: "A", Value: "${b}"}},
			Sockets:      []rcload.Socket{{Name: "a", Type: unix.SOCK_DGRAM, PassCred: true, Mode: 0o660, UID: 1001, GID: 1007}},
			Files:        []rcload.OpenFile{{Path: "/dev/kmsg", Flag: unix.O_WRONLY}},
			Rlimits:      []keyword.Rlimit{{Resource: unix.RLIMIT_NOFILE, Soft: 64, Hard: unix.RLIM_INFINITY}},
			Priority:     new(-5), IOPriority: &rcload.IOPriority{Class: 2, Level: 4}, OOMScoreAdjust: new(-600),
			PIDNamespace: true, MountNamespace: true, NetNamespace: "/run/netns/a",
			Workdir: "/srv", Console: "/dev/ttyS0", WritePID: []string{"/run/a.pid"}, Sigstop: true,
		},
		Limits: rcload.Limits{MemoryBytes: 8 << 30, MemoryPercent: 10, MemoryProperty: "a.limit", MemorySoftBytes: 1024, Swappiness: new(0), PIDs: 20, CPUs: 1.5},
	}, {
		Name: "b", Args: []string{"/bin/b"}, Classes: []string{"default"}, Oneshot: true, Process: rcload.Process{StdioToKmsg: true},
		RestartPeriod: 5 * time.Second, StopSignal: syscall.SIGTERM, StopTimeout: 5 * time.Second,
	}, {
		Name: "c", Args: []string{"/bin/c"}, Classes: []string{"default"},
		RestartPeriod: 5 * time.Second, StopSignal: syscall.SIGTERM, StopTimeout: 5 * time.Second, StopMainOnly: true,
		Process: rcload.Process{
			EnvFiles:      []rcload.EnvFile{{Path: "/etc/kmsg.env"}, {Path: "local.env", Optional: true}},
			EmulateBinder: new(false), Output: rcload.OutputRaw, PIDFile: "/run/kmsg.pid", Umask: new(uint32(0o27)),
		},
	}, {
		Name: "d", Args: []string{"/bin/d"}, Classes: []string{"default"}, Oneshot: true,
		RestartPeriod: 5 * time.Second, StopSignal: syscall.SIGTERM, StopTimeout: 5 * time.Second,
		Health: &rcload.Healthcheck{Interval: time.Second, Failures: 1, Args: []string{"/bin/probe"}, Grace: time.Minute},
		Ready:  rcload.Ready{Kind: rcload.ReadyExit, Timeout: 30 * time.Second}, OnSuccess: rcload.Shutdown, OnFailure: rcload.Restart,
		Schedule: &rcload.Schedule{Schedule: keyword.Schedule{Every: time.Hour}, Text: "@every 1h"},
	}}
	places := cmp.Options{
		cmpopts.IgnoreTypes(diag.Position{}, &rcparse.Service{}, &rcload.File{}, time.UTC),
		cmpopts.IgnoreUnexported(rcparse.Line{}, rcload.Schedule{}, keyword.Schedule{}, ids.User{}),
	}
	if diff := cmp.Diff(want, config.Services, places); diff != "" {
		t.Error(diff)
	}
	var used []rcparse.Line
	for _, service := range config.Services {
		used = append(used, service.Source.Options...)
	}
	for option := range keyword.Options() {
		if !option.Ignored && !slices.ContainsFunc(used, func(line rcparse.Line) bool { return line.Keyword == option.Name }) {
			t.Errorf("the fixture lacks %s", option.Name)
		}
	}
}

func TestOptionsThatCannotHold(t *testing.T) {
	s := loadText(t, `
service a /bin/a $HOME #= error bad-expansion
    console
    stdio_to_kmsg #= error conflicting-options
    socket s stream 0600
    socket s dgram 0600 #= error conflicting-options
    socket t stream 0600 nosuchuser #= error unknown-user
    file ${dev} r #= error bad-value absolute
    critical window=${window:-off}
    ready healthcheck #= error conflicting-options needs a "healthcheck" line
    onrestart chmod x /a #= error bad-value
`).Service("a")
	if s.StdioToKmsg || len(s.Sockets) != 1 || s.Files != nil || s.Critical != nil || s.Ready != (rcload.Ready{}) || s.OnRestart != nil {
		t.Errorf("got %+v", s)
	}
}

func TestABadLineGrantsNoPrivilege(t *testing.T) {
	for _, line := range []string{
		"user nosuchuser #= error unknown-user", "user vendor_a #= warning unknown-user", "user system system #= error argument-count",
		"User system #= error unknown-option", "group nosuchgroup inet #= error unknown-group", `user "system #= error unclosed-quote`,
	} {
		if loadText(t, service("a")+line).Service("a").IdentityError == nil {
			t.Errorf("after %q the service would run as root", line)
		}
	}
	s := loadText(t, service("a")+"capabilities KILL NET_RWA #= error bad-value\ngroup log nosuchgroup #= error unknown-group").Service("a")
	if *s.Capabilities != 1<<unix.CAP_KILL || !slices.Equal(s.Groups, []uint32{1007}) || s.IdentityError != nil {
		t.Errorf("got %+v", s.Process)
	}
}

func TestSameAs(t *testing.T) {
	a := loadText(t, everyOption).Service("a")
	if !a.SameAs(loadText(t, "# moved\n"+everyOption).Service("a")) {
		t.Error("moving a service changed it")
	}
	if b := service("b"); loadText(t, b+"onrestart start a").Service("b").SameAs(loadText(t, b+"onrestart start b").Service("b")) {
		t.Error("a change went unnoticed")
	}
}

func TestExecService(t *testing.T) {
	config := loadText(t, "")
	s, err := config.ExecService(diag.Position{}, []string{"-", "system", "log", "inet", "--", "/bin/a", "--"})
	testkit.Must(t, err)
	if s.User.UID != 1000 || !slices.Equal(s.Groups, []uint32{1007, 3003}) || !slices.Equal(s.Args, []string{"/bin/a", "--"}) || !s.Oneshot {
		t.Errorf("got %+v", s)
	}
	if _, err := config.ExecService(diag.Position{}, []string{"-", "nosuchuser", "--", "/bin/a"}); err == nil {
		t.Error("an unknown user was accepted")
	}
}
