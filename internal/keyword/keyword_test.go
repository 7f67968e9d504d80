package keyword_test

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/keyword"
)

// The argument counts of Android 14's init, where n is unlimited.
const (
	androidOptions = `capabilities:0-n class:1-n console:0-1 critical:0-2 disabled:0-0 enter_namespace:2-2 file:2-2 gentle_kill:0-0
		group:1-33 interface:2-2 ioprio:2-2 keycodes:1-n memcg.limit_in_bytes:1-1 memcg.limit_percent:1-1 memcg.limit_property:1-1
		memcg.soft_limit_in_bytes:1-1 memcg.swappiness:1-1 namespace:1-2 oneshot:0-0 onrestart:1-n oom_score_adjust:1-1 override:0-0
		priority:1-1 reboot_on_failure:1-1 restart_period:1-1 rlimit:3-3 seclabel:1-1 setenv:2-2 shutdown:1-1 sigstop:0-0 socket:3-6
		stdio_to_kmsg:0-0 task_profiles:1-n timeout_period:1-1 updatable:0-0 user:1-1 writepid:1-n`
	androidCommands = `bootchart:1-1 chmod:2-2 chown:2-3 class_reset:1-1 class_restart:1-2 class_start:1-1 class_stop:1-1 copy:2-2
		copy_per_line:2-2 domainname:1-1 enable:1-1 enter_default_mount_ns:0-0 exec:1-n exec_background:1-n exec_start:1-1 export:2-2
		hostname:1-1 ifup:1-1 init_user0:0-0 insmod:1-n installkey:1-1 interface_restart:1-1 interface_start:1-1 interface_stop:1-1
		load_exports:1-1 load_persist_props:0-0 load_system_props:0-0 loglevel:1-1 mark_post_data:0-0 mkdir:1-6 mount:3-n mount_all:0-n
		perform_apex_config:0-1 readahead:1-2 remount_userdata:0-0 restart:1-2 restorecon:1-n restorecon_recursive:1-n rm:1-1 rmdir:1-1
		setprop:2-2 setrlimit:3-3 start:1-1 stop:1-1 swapon_all:0-1 symlink:2-2 sysclktz:1-1 trigger:1-1 umount:1-1 umount_all:0-1
		update_linker_config:0-0 verity_update_state:0-0 wait:1-2 wait_for_prop:2-2 write:2-2`
)

func TestTableIsAndroids(t *testing.T) {
	for want, table := range map[string]iter.Seq[*keyword.Keyword]{androidOptions: keyword.Options(), androidCommands: keyword.Commands()} {
		var got, names []string
		for k := range table {
			names = append(names, k.Name)
			if least, most := k.Arity(); k.Origin == keyword.Android {
				if slices.ContainsFunc(k.Params, func(p keyword.Param) bool { return p.Own }) {
					most--
				}
				got = append(got, strings.Replace(fmt.Sprintf("%s:%d-%d", k.Name, least, most), fmt.Sprint(keyword.Unlimited), "n", 1))
			}
			if (k.Origin == keyword.Retired) != (k.Until != "") || !strings.HasSuffix(k.Help, ".") {
				t.Errorf("%s lacks its help, or the last version that had it", k.Name)
			}
		}
		if !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("got  %v\nwant %v", got, strings.Fields(want))
		}
		if !slices.IsSorted(names) {
			t.Errorf("not in order: %v", names)
		}
	}
}

func lookUp(line string) (*keyword.Keyword, []string) {
	words := strings.Fields(line)
	if k := keyword.Option(words[0]); k != nil {
		return k, words[1:]
	}
	return keyword.Command(words[0]), words[1:]
}

func TestBind(t *testing.T) {
	for line, want := range map[string]string{
		"chown a /x":                     "user path",
		"chown a b /x":                   "user group path",
		"insmod /m a=1":                  "path option",
		"insmod -f /m":                   "flag path",
		"restart a":                      "service",
		"exec /bin/a b":                  "program arg",
		"exec - a b c -- /bin/a -- d":    "arg user group group arg program arg arg",
		"mkdir /x 0700 a b key=ref":      "path mode user group option",
		"mkdir -p /x 0700":               "flag path mode",
		"healthcheck 1 2 /bin/a --quiet": "seconds failures command command",
	} {
		k, args := lookUp(line)
		params, err := k.Bind(args)
		var got []string
		for _, param := range params {
			got = append(got, param.Name)
		}
		if strings.Join(got, " ") != want || err != nil {
			t.Errorf("%s: got %v, %v; want %s", line, got, err, want)
		}
	}
}

func TestCheckBlamesTheArgument(t *testing.T) {
	for _, test := range []struct {
		line  string
		index int
		want  string
	}{
		{"chmod 0999 /x", 0, "invalid mode"},
		{"chmod 17777 /x", 0, "invalid mode"},
		{"mkdir /x system", 1, "invalid mode"},
		{"mkdir /x 0700 a b encryption=require", 4, `did you mean "Require"?`},
		{"mkdir -p", 0, "no path follows"},
		{"mkdir -p /x /y", 2, "invalid mode"},
		{"umask 1022", 0, "up to 777"},
		{"env_file a.env b.env", 1, "expected optional"},
		{"emulate_binder yes", 0, "true or false"},
		{"setprop a..b 1", 0, `invalid property name "a..b"`},
		{"setprop ctl.start a", 0, `use the command "start"`},
		{"setprop a " + strings.Repeat("x", 92), 1, "92 bytes"},
		{"wait /x 5s", 1, "with no unit"},
		{"trigger a.b", 0, "invalid event name"},
		{"restart --only-enabled a", 0, "expected --only-if-running"},
		{"interface_start a.b@1.0::IFoo", 0, "INSTANCE"},
		{"export A=b c", 0, "invalid variable name"},
		{"capabilities KILL CAP_NET_RAW", 1, `did you mean "NET_RAW"?`},
		{"socket a streem 0660", 1, `did you mean "stream"?`},
		{"socket a stream+pass 0660", 1, "passcred or listen"},
		{"socket ../a stream 0660", 0, "below /dev/socket"},
		{"interface a.b::IFoo default", 0, "no @version"},
		{"priority 20", 0, "from -20 to 19"},
		{"rlimit nofile 10 5", 1, "above the hard limit"},
		{"rlimit nofiles 1 1", 0, `did you mean "nofile"?`},
		{"file a/b r", 0, "absolute"},
		{"critical window=soon", 0, "invalid window"},
		{"stop_signal SIGTREM", 0, `did you mean "SIGTERM"?`},
		{"stop_signal 65", 0, "from 1 to 64"},
		{"stop_timeout inf", 0, "invalid time"},
		{"stop_timeout 99999999999", 0, "invalid time"},
		{"restart_backoff 2 1", 1, "below the shortest"},
		{"restart_backoff 0 1", 0, "at least 0.001"},
		{"cpu.max 0", 0, "at least 0.01"},
		{"ready notify now", 1, "nothing may follow"},
		{"memcg.limit_in_bytes 64M", 0, "whole number"},
	} {
		k, args := lookUp(test.line)
		err := k.Check(args)
		if bad, ok := errors.AsType[*keyword.ArgError](err); !ok || bad.Index != test.index || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s: got %#v (%[2]v), want %q for argument %d", test.line, err, test.want, test.index)
		}
	}
}

func TestCheckWrittenWaitsForExpansion(t *testing.T) {
	for line, good := range map[string]bool{
		"chmod ${mode} /x": true, "chmod 9 ${path}": false, "setrlimit nofile ${n} 5": true,
		"file ${path} r": true, "priority ${n}": false,
	} {
		if k, args := lookUp(line); (k.CheckWritten(args) == nil) != good {
			t.Errorf("%s: got %v", line, k.CheckWritten(args))
		}
	}
}

func equal[T comparable](t *testing.T, want T) func(T, error) {
	return func(got T, err error) {
		t.Helper()
		if got != want || err != nil {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
}

func TestValues(t *testing.T) {
	equal(t, int64(10))(keyword.ParseInt("010"))
	equal(t, int64(16))(keyword.ParseInt("0x10"))
	equal(t, uint32(0o1771))(keyword.ParseMode("01771"))
	equal(t, 290*time.Millisecond)(keyword.ParseSeconds("0.29"))
	equal(t, syscall.SIGQUIT)(keyword.ParseSignal("quit"))
	equal(t, syscall.SIGUSR1)(keyword.ParseSignal("10"))
	equal(t, syscall.Signal(37))(keyword.ParseSignal("SIGRTMIN+3"))
	equal(t, unix.CAP_SYS_NICE)(keyword.ParseCapability("SYS_NICE"))
	equal(t, unix.CAP_LAST_CAP)(keyword.ParseCapability("CHECKPOINT_RESTORE"))
	equal(t, keyword.Rlimit{Resource: unix.RLIMIT_NOFILE, Soft: 16, Hard: unix.RLIM_INFINITY})(keyword.ParseRlimit([]string{"RLIM_NOFILE", "0x10", "-1"}))
	equal(t, keyword.Rlimit{Resource: unix.RLIMIT_RTTIME, Soft: 1, Hard: 1})(keyword.ParseRlimit([]string{"rttime", "1", "1"}))
	equal(t, keyword.SocketType{Type: unix.SOCK_SEQPACKET, Listen: true})(keyword.ParseSocketType("seqpacket+listen"))
}
