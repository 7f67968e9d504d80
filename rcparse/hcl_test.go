package rcparse_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/hashicorp/hcl/v2/hclwrite"

	"github.com/halinit/halinit/rcparse"
)

func TestHCLMeansWhatRCDoes(t *testing.T) {
	means(t, parse(t, "a.hcl", `
import { path = "/init.${ro.hardware}.rc" }
import "/b.rc" {}

service "web" {
  oneshot  = true
  disabled = false
  command  = ["/bin/web", 8080, "${web.mode}", "$${web.level:-info}", "$$HOME"]
  class    = "main"
  priority = -10
  capabilities = []
  memcg_limit_in_bytes = 1024
  cpu_max  = 0.5
  emulate_binder = false
  umask    = 027
  env_file = "a.env"
  env_file "b.env" "optional" {}
  setenv   = { B = "/*", "A.B" = true,
service = "x" }
  socket "web" {
    mode = 0660
    type = "stream"
  }
  interface "a.b@1.0::IFoo" { instance = "default" }
  interface "a.b@1.1::IFoo" "default" {}
  healthcheck {
    seconds  = 5
    failures = 3
    command  = ["/bin/probe", "-q"]
  }
  onrestart = restart("db")
}

on "property:a=1" "boot" {
  commands = [
    write("/x", <<-END
      one
      END
    ),
    load_persist_props(),
  ]
}
on "init && property:b=*" {}
`), `
import /init.${ro.hardware}.rc
import /b.rc
service web /bin/web 8080 ${web.mode} ${web.level:-info} $$HOME
    oneshot
    class main
    priority -10
    capabilities
    memcg.limit_in_bytes 1024
    cpu.max 0.5
    emulate_binder false
    umask 027
    env_file a.env
    env_file b.env optional
    setenv B /*
    setenv A.B true
    setenv service x
    socket web stream 0660
    interface a.b@1.0::IFoo default
    interface a.b@1.1::IFoo default
    healthcheck 5 3 /bin/probe -q
    onrestart restart db
on property:a=1 && boot
    write /x one\n
    load_persist_props
on init && property:b=*
`)
}

func TestHCLErrorsCostTheirLine(t *testing.T) {
	means(t, parse(t, "a.hcl", `
Service "a" {} #= error unknown-section keywords are lower case
import = "/a" #= error syntax import { ... }
import {} #= error argument-count needs "path"
service { command = "/bin/a" } #= error argument-count one label
service "b" {} #= error argument-count needs a program
service "c" { command = "/bin/c -v" } #= error bad-value ["/bin/c", "-v"]
service "d" {
  command  = "/bin/d"
  usr      = "root" #= error unknown-option did you mean "user"?
  pid_max  = 1 #= error unknown-option did you mean "pids_max"?
  user     = system #= error syntax write "system"
  oneshot  = "yes" #= error bad-value true or false
  group    = true #= error bad-value group GROUP...
  priority = 1 + 1 #= error syntax evaluates no expressions
  workdir  = "${upper("a")}" #= error syntax the name of a property
  seclabel = "\u0000" #= error bad-value NUL
  ioprio   = ["rt", 9] #= error bad-value from 0 to 7
  mkdir    = "/x" #= error misplaced
  onrestart = ["restart"] #= error syntax written as a call
  socket "s" { typ = "stream" } #= error unknown-option did you mean "type"?
  socket "s" "stream" "0600" { group = "root" } #= error argument-count needs "user"
  args     = ["-v"] #= error unknown-option did you mean "command"?
  setenv { A = "1" } #= error syntax setenv = {
  rlimit   = [["nofile", 1, 2]] #= error bad-value rlimit { ... }
  writepid = "${a.0-b}" #= error syntax write $${
  disabled = true
}
on "boot" {
  start    = "d" #= error misplaced commands = [start(...)]
  oneshot  = true #= error misplaced service option
  comands  = [] #= error unknown-option did you mean "commands"?
  commands = [
    tsart("d"), #= error unknown-command did you mean "start"?
    start(), #= error argument-count
    start("d"),
  ]
}
on "boot" "init" {} #= error bad-trigger
`), "service d /bin/d\ndisabled\non boot\nstart d")
}

func TestHCLSyntaxErrorsCostTheirSection(t *testing.T) {
	means(t, parse(t, "a.hcl", `service "a" { command = "/bin/a" }
service "b" {
  command = ["/bin/b] #= error unclosed-quote
}
/*
service "commented-out" { command = "/bin/a" }
*/
service "c" {
  command = [“/bin/c”] #= error lookalike curly quote
}
service "d" {
  command = ["/bin/d", "${a:-b}"] #= error syntax write $${
}
service "e" {
  command = "/bin/e"
  class = "a"
  class = "b" #= error syntax one list
}
service "g" { command = ["/bin/g", "${wifi.5g}"] } #= error syntax write $${
service "h" {
  pids.max = 1 #= error syntax write pids_max
}
import "/a.rc" #= error syntax import { path
service "f" { command = "/bin/f" }
`), "service a /bin/a\nservice f /bin/f")
}

func TestHCLTextThatLooksLikeASection(t *testing.T) {
	means(t, parse(t, "a.hcl", "service \"a\" {\ncommand = [\"/*\"] // /*\nsetenv = {\non = 1\n}\n}\non \"boot\" {}"), "service a /*\nsetenv on 1\non boot")
	means(t, parse(t, "a.hcl", "on \"boot\" {\ncommands = write(\"/a\", <<E\non init\nE\n)\n}"), `on boot`+"\n"+`write /a "on init"\n`)
}

func TestHCLIsLaidOutAsByHCLItself(t *testing.T) {
	const src = `import { path="/a" } # one
import { path="/longer" } # two
/*
on "boot" {
*/
service "a" {
command="/bin/a"
setenv={
on="1"
service="2"
}
}
# three
on "boot" { commands=start("a") }
`
	got, diags := rcparse.Format("a.hcl", []byte(src))
	if diff := cmp.Diff(string(hclwrite.Format([]byte(src))), string(got)); diff != "" {
		t.Error(diff, diags)
	}
}

func TestHCLLimits(t *testing.T) {
	for _, src := range []string{
		"a = " + strings.Repeat("[", 20000), "a = " + strings.Repeat("-", 20000) + "1",
		"a = " + strings.Repeat("1?1:", 20000) + "1", "a = " + strings.Repeat(`"${`, 20000), strings.Repeat("\n", 5<<20),
	} {
		if _, diags := rcparse.Parse("a.hcl", []byte(src)); len(diags) != 1 || diags[0].Code != "too-large" {
			t.Errorf("%.20q: got %s", src, diags)
		}
	}
}

func TestPolicy(t *testing.T) {
	file := parse(t, "a.hcl", `policy {
  allow {
    users   = ["web", 1000]
    set     = "web."
    control = ["*"]
  }
  deny { find = ["a.b*"] }
  allow { user = ["web"] } #= error unknown-option did you mean "users"?
  allow { users = [] } #= error bad-value is empty
  allow "web" { set = "a" } #= error argument-count
  permit {} #= error unknown-option
  allow { groups = "web" } #= warning bad-value does nothing
}`)
	want := []rcparse.Rule{
		{Users: []string{"web", "1000"}, Set: []string{"web."}, Control: []string{"*"}},
		{Deny: true, Find: []string{"a.b*"}},
		{Groups: []string{"web"}},
	}
	text, _ := file.HCL()
	again, _ := rcparse.Parse("b.hcl", text)
	for _, got := range []*rcparse.File{file, again} {
		if diff := cmp.Diff(want, got.Policy, cmpopts.IgnoreFields(rcparse.Rule{}, "Pos")); diff != "" {
			t.Error(diff)
		}
	}
	if _, lost := file.RC(); len(lost) != len(want) {
		t.Errorf("translating to rc lost the rules with only this to say: %s", lost)
	}
}
