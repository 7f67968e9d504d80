package rcload_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/testkit"
)

func TestContradictions(t *testing.T) {
	t.Parallel()
	for _, lines := range []string{
		"oneshot\non_success restart", "oneshot\non_failure restart", "ready exit\non_success restart", "critical\non_failure stop",
		"critical\non_failure shutdown", "critical\nready exit", "reboot_on_failure reboot\non_failure restart",
		"restart_period 5\nschedule @daily", "ready exit\npid_file /p", "namespace mnt pid\npid_file /p", "console\noutput raw",
		"ready_timeout 5", "healthcheck_grace 5",
	} {
		loadText(t, service("a")+lines+" #= error conflicting-options")
	}
	for _, lines := range []string{
		"ready exit\non_failure restart", "oneshot\non_success restart\non_success shutdown", "pid_file /p\nready_timeout 5",
		"console\noutput prefixed", "healthcheck 0 1 /c #= error bad-value\nhealthcheck_grace 5",
	} {
		loadText(t, service("a")+lines)
	}
}

func TestScheduleZones(t *testing.T) {
	t.Parallel()
	summer := time.Date(2026, 7, 1, 0, 0, 0, 0, time.UTC)
	for tz, hours := range map[string]int{"Asia/Tokyo": 9, ":Asia/Tokyo": 9, "JST-9": 9, "UTC0": 0, "CET-1CEST,M3.5.0,M10.5.0/3": 2} {
		config := load(t, testkit.Files{"init.rc": service("a") + "schedule @daily\n" + service("b") + "schedule @daily\nsetenv TZ EST5"},
			rcload.Options{Getenv: properties(map[string]string{"TZ": tz})})
		for name, want := range map[string]int{"a": hours, "b": -5} {
			if _, offset := summer.In(config.Service(name).Schedule.Zone).Zone(); offset != want*3600 {
				t.Errorf("with TZ=%s, %s is %d seconds east", tz, name, offset)
			}
		}
	}
}

func TestAJobWithABadScheduleDoesNotBecomeADaemon(t *testing.T) {
	t.Parallel()
	for _, lines := range []string{
		"schedule 30 2 * * * #= error argument-count", "schedule soon #= error bad-value",
		"schedule @daily #= error bad-value install tzdata\nsetenv TZ Mars/Olympus", "schedule @daily #= error bad-value no such file\nsetenv TZ /nowhere",
	} {
		if s := loadText(t, service("a")+lines).Service("a"); s.Schedule == nil || s.Schedule.Err == nil || !s.Oneshot {
			t.Errorf("%q gives %+v", lines, s.Schedule)
		}
	}
}

func TestConceal(t *testing.T) {
	t.Parallel()
	config := load(t, testkit.Files{"init.rc": "import /${env.PW}.rc #= error unresolved-import cannot import /${env.PW}.rc"},
		rcload.Options{Getenv: properties(map[string]string{"PW": "open/sesame\t", "N": "1", "OTHER": "file"})})
	got := config.Conceal(`file "xopen/sesame\t" in /open: 1 of 12`, []string{"x${env.PW}", "${a}${env.N:-2}"})
	if want := `file "x${env.PW}" in /${env.PW}: ${env.N} of 12`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestOptionsTakeTheEnvironment(t *testing.T) {
	t.Parallel()
	config := load(t, testkit.Files{"init.rc": service("good") + `
    user ${env.ID}
    group ${env.ID} ${env.UNSET:-7}
    workdir /srv/${env.ID}
    umask ${env.UNSET:-027}
    schedule "@every ${env.ID}s"
    setenv URL $$${env.PW}
    setenv PLAIN $${a}
    setenv ESCAPED $${env.PW}
` + service("unset") + `
    user ${env.UNSET}
` + service("bad") + `
    umask ${env.PW} #= error bad-value ${env.PW}
` + service("stranger") + `
    user ${env.PW} #= error unknown-user ${env.PW}
`}, rcload.Options{Getenv: properties(map[string]string{"ID": "1234", "PW": "a b${c}"})})

	s := config.Service("good")
	got := fmt.Sprintf("%d %d %s %o %v %s %q %v", s.User.UID, s.Groups, s.Workdir, *s.Umask, s.Schedule.Every, s.Schedule.Text, s.Env, s.Unfit)
	if want := `1234 [1234 7] /srv/1234 27 20m34s @every ${env.ID}s [{"URL" "$a b${c}"} {"PLAIN" "$${a}"} {"ESCAPED" "${env.PW}"}] <nil>`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	testkit.Contains(t, fmt.Sprint(config.Service("unset").Unfit), "UNSET is not set")
	testkit.Contains(t, fmt.Sprint(config.Service("bad").Unfit), "${env.PW}")
	testkit.Contains(t, fmt.Sprint(config.Service("stranger").IdentityError), "${env.PW}")
}

func TestABareConsoleIsTheBootloaders(t *testing.T) {
	t.Parallel()
	for device, want := range map[string]string{"": "/dev/console", "ttyS1": "/dev/ttyS1"} {
		config := load(t, testkit.Files{"init.rc": service("a") + "console"}, rcload.Options{Property: properties(map[string]string{"ro.boot.console": device})})
		if got := config.Service("a").Console; got != want || !config.DeviceBoot {
			t.Errorf("got %s, want %s; a device's boot: %v", got, want, config.DeviceBoot)
		}
	}
}

func TestAnOlderVendorPartition(t *testing.T) {
	t.Parallel()
	config := load(t, testkit.Files{"init.rc": `
service charger /charger $$1 ${a} x$b.c #= warning bad-expansion
    critical
    oneshot
service watchdogd /sbin/watchdogd
`}, rcload.Options{VendorLevel: func() int { return 29 }})
	got := strings.Join(slices.Concat(config.Service("charger").Args, config.Service("watchdogd").Args), " ")
	if want := "/system/bin/charger $$1 ${a} x${b.c} /sbin/watchdogd"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
