package importer_test

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/authoring/importer"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/rcparse"
)

// usual is what every program of supervisord's gets by default.
const usual = "; on_success stop; restart_backoff 1 3; stop_timeout 10; stop_mode main"

// brief returns a file's rc text with a line to each section, and no comments.
func brief(file *rcparse.File) string {
	text, _ := file.RC()
	var out strings.Builder
	for line := range strings.Lines(string(text)) {
		switch trimmed := strings.TrimSpace(line); {
		case trimmed == "" || trimmed[0] == '#':
		case line[0] == ' ':
			out.WriteString("; " + trimmed)
		default:
			out.WriteString("\n" + trimmed)
		}
	}
	return strings.TrimSpace(out.String())
}

type sample struct {
	name, in, want string
	says           []string // a part of each diagnostic
}

func try(t *testing.T, read importer.Reader, samples []sample) {
	t.Helper()
	for _, c := range samples {
		file, list := read("/etc/f", []byte(c.in))
		if got := brief(file); got != c.want {
			t.Errorf("%s: got\n%s\nwant\n%s", c.name, got, c.want)
		}
		if len(list) != len(c.says) {
			t.Errorf("%s: want %q, got\n%s", c.name, c.says, list)
		}
		testkit.Contains(t, list.String(), c.says...)
	}
}

func TestSupervisord(t *testing.T) {
	t.Parallel()
	const a = "[program:a]\ncommand=a\n"
	try(t, importer.Supervisord, []sample{
		{"defaults", a, "service a a" + usual, nil},
		{"as Windows saves it", "\ufeff; note\r\n[program:a]\r\nCommand : a ; note\r\n", "service a a" + usual, nil},
		{
			"quoting", `[program:a]` + "\n" + `command=$a -g "daemon off;" '$x'\ y` + "\n\n  ''  100%% %(here)s/%(ENV_P)s",
			`service a $a -g "daemon off;" "$$x y" "" 100% /etc/${env.P}` + usual, nil,
		},
		{
			"life cycle", a + "autostart=no\nautorestart=false\nstopsignal=quit\nstopwaitsecs=3\nstopasgroup=true\nkillasgroup=true\nuser=www\numask=027",
			"service a a; user www; umask 027; disabled; oneshot; stop_signal SIGQUIT; stop_timeout 3", nil,
		},
		{
			"environment", "[supervisord]\nenvironment=G=1,A=0\n[program:a]\ncommand=a 'x%(ENV_A)s'\nenvironment=A=\"x, $y\",\n  B='%(ENV_G)s',C=\"%(ENV_C)s\",",
			`service a a "xx, $$y"; setenv G 1; setenv A "x, $y"; setenv B 1` + usual, nil,
		},
		{
			"variables outside the command", a + "environment=A=$%(ENV_B)s,C=${env.C},E=$e\ndirectory=%(ENV_D)s\nuser=%(ENV_U)s",
			`service a a; user ${env.U}; setenv A $$${env.B:-}; setenv C $${env.C}; setenv E $e; workdir ${env.D}` + usual, nil,
		},
		{
			"numprocs", a + "numprocs=2\nnumprocs_start=9\nprocess_name=w%(process_num)02d",
			"service w09 a; class default a; setenv SUPERVISOR_GROUP_NAME a; setenv SUPERVISOR_PROCESS_NAME w09" + usual +
				"\nservice w10 a; class default a; setenv SUPERVISOR_GROUP_NAME a; setenv SUPERVISOR_PROCESS_NAME w10" + usual, nil,
		},
		{
			"groups and priority", a + "[program:b]\ncommand=b\n[program:c]\ncommand=c\npriority=1\n[group:g]\nprograms=b, c\npriority=5",
			"service c c; class default g" + usual + "\nservice b b; class default g" + usual + "\nservice a a" + usual, []string{"stop together"},
		},
		{
			"one name in two groups", a + "process_name=p\n[program:b]\ncommand=b\nprocess_name=p",
			"service a:p a" + usual + "\nservice b:p b" + usual, []string{"named a:p", "named b:p"},
		},
		{"to the container's log", a + "stdout_logfile=/dev/fd/1\nstdout_logfile_maxbytes=0\nredirect_stderr=true", "service a a" + usual + "; output raw", nil},
		{
			"nothing is dropped in silence", a + "stdout_logfile=/l\nstartretries=9\nexitcodes=0,2\nusr=x\n[eventlistener:e]\n[inet_http_server]", "service a a" + usual,
			[]string{"f:3:1: warning: [program:a] stdout_logfile", "startretries", "exitcodes", "usr", "[eventlistener:e]", "[inet_http_server]"},
		},
		{"a lost line may be the user", a + "user www", "", []string{"f:3:1: error"}},
		{"a number that is not known yet", a + "numprocs=%(ENV_HALINIT_UNSET)s", "", []string{"set HALINIT_UNSET"}},
		{"bad values", a + "autostart=maybe\nstopsignal=NOPE\nenvironment=A=x y", "", []string{"f:3:1", "f:4:1", "f:5:1"}},
		{"a comment inside quotes", "[program:a]\ncommand=sh -c 'a ; b'", "", []string{"starts a comment"}},
		{"a bare percent sign", "[program:a]\ncommand=date +%s", "", []string{"%%"}},
		{"no command", "[program:a]", "", []string{"names no program"}},
		{"numprocs with one name", a + "numprocs=2", "", []string{"process_num"}},
		{"too many", a + "numprocs=99999", "", []string{"limit"}},
		{"too large", strings.Repeat("\n", 1<<20+1), "", []string{"limit of 1 MiB"}},
		{"empty", "", "", []string{"no [program:NAME]"}},
	})
}

func TestSupervisordIncludes(t *testing.T) {
	t.Parallel()
	dir := testkit.Files{"conf.d/a.conf": "[program:a]\ncommand=%(here)s/a\n[include]\nfiles=../*/*.conf"}.Tree(t)
	file, list := importer.Supervisord(filepath.Join(dir, "main"), []byte("[include]\nfiles=conf.d/*.conf absent"))
	if got := brief(file); got != "service a "+dir+"/conf.d/a"+usual || len(list) != 2 {
		t.Errorf("got %s\n%s", got, list)
	}
	testkit.Contains(t, list.String(), "no file here matches "+dir+"/absent", "nothing from an included file")
}

func TestProcfile(t *testing.T) {
	t.Parallel()
	const env = "; env_file .env optional"
	try(t, importer.Procfile, []sample{
		{"no shell where none is needed", "# note\r\nw_1:  run 'a b'\r\n", `service w_1 run "a b"` + env, nil},
		{"assignments and builtins need one", "a: X=1 a\nb: exec b", `service a /bin/sh -c "X=1 exec a"` + env + "\n" + `service b /bin/sh -c "exec b"` + env, nil},
		{
			"release and PORT", "web: serve -p $PORT\nrelease: migrate",
			"on early-init; export PORT ${env.PORT:-5000}\n" + `service web /bin/sh -c "exec serve -p $$PORT"` + env + "; after release\n" +
				"service release migrate" + env + "; ready exit; on_failure shutdown", nil,
		},
		{"faults", "a: a\na: b\nno colon\nb:\nc\uff1a c", "service a a" + env, []string{"f:2:1", "f:3:1", "f:4:1", "U+FF1A"}},
		{"empty", "", "", []string{"no process"}},
	})
}

func TestAProcfilesLastProgramReplacesTheShell(t *testing.T) {
	t.Parallel()
	// The mark stands where exec belongs.
	for _, marked := range []string{
		`^a -w $(b; c) ${D:-;} 2>&1`, `a && ^b "c;d" e\;`, `a | b; X="1 2" Y=$Z ^c`, `. ./env || ^a`,
		`a | b`, `a & b`, `a;`, `while a; do b; done`, `(a; b)`, `{ a; b; }`, `f() { a; }; f`, `trap a 0; b`, `X=$(a b) c`, `a "b`,
	} {
		file, _ := importer.Procfile("f", []byte("w: "+strings.ReplaceAll(marked, "^", "")))
		want := strings.NewReplacer("^", "exec ", "$", "$$").Replace(marked)
		if got := file.Services[0].Args[2]; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestJSON(t *testing.T) {
	t.Parallel()
	file, list := rcparse.Parse("f.hcl", []byte(`policy {
  deny {
    users = ["web"]
    set   = ["a."]
  }
}`))
	rest, more := rcparse.Parse("f.rc", []byte("import /x.rc\nservice a /a \"\" \"#\" a\\nb\\\"\n class a b\non boot && \"property:a=x y\"\n start a\n"))
	testkit.Must(t, append(list, more...).Err())
	rest.Policy = file.Policy
	if again, list := importer.JSON("f", rest.JSON()); len(list) > 0 || !bytes.Equal(again.JSON(), rest.JSON()) {
		t.Errorf("%s came back as %s\n%s", rest.JSON(), again.JSON(), list)
	}

	try(t, importer.JSON, []sample{
		{
			"bad lines", `{"services": [{"name": "a", "args": ["a"], "options": [["usr"], [], ["on", "boot"], ["oneshot"]]}]}`,
			"service a a; oneshot", []string{`options[0]: unknown option "usr"`, "options[1]", "options[2]"},
		},
		{"another document", `{"scripts": {}}`, "", []string{`unknown field "scripts"`}},
		{"a wrong type", "{\n\"imports\": 1}", "", []string{"f:2: error"}},
		{"two documents", "{}\n{}", "", []string{"more after"}},
		{"a rule about nobody", `{"policy": [{"allow": {"users": []}}, {}]}`, "", []string{"policy[0]", "policy[1]"}},
	})
}

// FuzzReaders holds that whatever is imported can be printed, and read again without an error.
func FuzzReaders(f *testing.F) {
	f.Add("[program:a]\ncommand=a 'b' %(ENV_X)s\nenvironment=A=\"%(process_num)02d\"\nstdout_logfile=NONE\n[group:g]\nprograms=a")
	f.Add("web: a $PORT")
	f.Add(`{"services": [{"name": "a", "args": ["a"], "options": [["oneshot"]]}], "actions": [{"trigger": "boot"}]}`)
	f.Fuzz(func(t *testing.T, in string) {
		if strings.Contains(in, "[include") {
			t.Skip("it would read the machine's files")
		}
		for _, read := range []importer.Reader{importer.Supervisord, importer.Procfile, importer.JSON} {
			file, _ := read("f", []byte(in))
			text, _ := file.RC()
			if _, list := rcparse.Parse("f.rc", text); list.Err() != nil {
				t.Errorf("%s\n%s", text, list)
			}
		}
	})
}
