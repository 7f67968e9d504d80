package rcload_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/diagtest"
)

const embedded = "service embedded /bin/true\n"

func rootOf(t *testing.T, files testkit.Files) rootfs.Root {
	root, err := rootfs.New(files.Tree(t))
	testkit.Must(t, err)
	return root
}

// load boots a root whose files carry their expected diagnostics.
func load(t *testing.T, files testkit.Files, options rcload.Options) *rcload.Config {
	t.Helper()
	if options.Root.IsReal() {
		options.Root = rootOf(t, files)
	}
	options.Embedded = embedded
	config, diags, err := rcload.Load(options)
	testkit.Must(t, err)
	diagtest.Match(t, options.Root.Dir(), files, diags)
	return config
}

func hasServices(t *testing.T, config *rcload.Config, want string) {
	t.Helper()
	var got []string
	for _, service := range config.Services {
		got = append(got, service.Name)
	}
	if strings.Join(got, " ") != want {
		t.Errorf("the services are %v, want %s", got, want)
	}
}

func service(name string) string { return "service " + name + " /bin/true\n" }

func properties(values map[string]string) func(string) string {
	return func(name string) string { return values[name] }
}

func TestWhatBoots(t *testing.T) {
	files := testkit.Files{
		"etc/init/b.hcl": `service "own-b" { command = "/bin/true" }`, "etc/init/a.rc": service("own-a"), "etc/init/B.rc": service("own-B"),
		"etc/init/x.rc.bak": service("backup"), "etc/init/.#x.rc": service("hidden"), "etc/init/sub.rc/x.rc": service("nested"),
		"product/etc/init/x.rc": service("product"), "odm/etc/init/x.rc": service("odm"), "vendor/etc/init/x.rc": service("vendor"),
		"system_ext/etc/init/x.rc": service("system_ext"), "system/etc/init/x.rc": service("system"), "other/x.rc": service("other"),
	}
	const folders = " own-B own-a own-b system system_ext vendor odm product"
	hasServices(t, load(t, files, rcload.Options{}), "embedded"+folders)
	files["init.rc"] = service("old-init")
	hasServices(t, load(t, files, rcload.Options{}), "old-init"+folders)
	files["system/etc/init/hw/init.rc"] = service("init")
	hasServices(t, load(t, files, rcload.Options{}), "init"+folders)
	hasServices(t, load(t, files, rcload.Options{Property: properties(map[string]string{"ro.boot.init_rc": "/other/x.rc"})}), "other")

	root := rootOf(t, files)
	hasServices(t, load(t, files, rcload.Options{Root: root, Paths: []string{root.Path("/other"), root.Path("/etc/init/x.rc.bak")}}), "embedded other backup")
	hasServices(t, load(t, files, rcload.Options{Only: true}), "embedded")
}

func TestLinks(t *testing.T) {
	files := testkit.Files{"system/etc/init/a.rc": service("a"), "data/b": service("b")}
	root := rootOf(t, files)
	testkit.Must(t, os.Symlink("/system/etc", root.Path("/etc")))
	testkit.Must(t, os.Symlink("/data/b", root.Path("/system/etc/init/b.rc")))
	testkit.Must(t, os.Symlink(".", root.Path("/system/etc/init/loop.rc")))
	hasServices(t, load(t, files, rcload.Options{Root: root}), "embedded a b")
}

func TestImports(t *testing.T) {
	files := testkit.Files{
		"init.rc": `import /hw/init.${ro.hardware}.rc
import /folder
import /../../hw/init.bord.rc #= error unresolved-import did you mean "init.board.rc"?
import /hw/${unset}.rc #= warning unset-property property unset is not set
import /hw/$bad #= error bad-expansion
import /pipe #= error unreadable not a regular file
import /folder/c.rc #= warning repeated-file
` + service("main"),
		"hw/init.board.rc": "import beside.rc\nimport top.rc\n" + service("board"),
		"hw/beside.rc":     "import /init.rc #= error import-cycle /hw/init.board.rc -> \n" + service("beside"),
		"top.rc":           "#= warning writable-file\n" + service("top"),
		"folder/c.rc":      service("c") + "on boot\n start c",
	}
	root := rootOf(t, files)
	testkit.Must(t, syscall.Mkfifo(root.Path("/pipe"), 0o644))
	testkit.Must(t, os.Chmod(root.Path("/top.rc"), 0o666))
	config := load(t, files, rcload.Options{Root: root, Property: properties(map[string]string{"ro.hardware": "board"})})
	hasServices(t, config, "main board beside top c")
	if len(config.Actions) != 2 {
		t.Errorf("a file that is imported twice gave %d actions", len(config.Actions))
	}
}

func TestMissingPath(t *testing.T) {
	dir := testkit.Files{"a.rc": service("a")}.Tree(t)
	config, diags, err := rcload.Load(rcload.Options{Paths: []string{filepath.Join(dir, "b.rc"), filepath.Join(dir, "a.rc")}})
	if err == nil || !diags.HasErrors() {
		t.Fatalf("got %v and %s", err, diags)
	}
	testkit.Contains(t, err.Error(), "b.rc: no such file")
	hasServices(t, config, "a")
}

func TestImportDepth(t *testing.T) {
	files := testkit.Files{"init.rc": "import /1.rc"}
	for i := 1; i <= rcload.MaxImportDepth+1; i++ {
		files[fmt.Sprintf("%d.rc", i)] = fmt.Sprintf("import /%d.rc", i+1)
	}
	files[fmt.Sprintf("%d.rc", rcload.MaxImportDepth)] += " #= error import-depth"
	load(t, files, rcload.Options{})
}

func TestImportsThatMultiplyEnd(t *testing.T) {
	files := testkit.Files{"init.rc": "import /0.rc", "40.rc": strings.Repeat("#", 1<<20)}
	for i := range 40 {
		files[fmt.Sprintf("%d.rc", i)] = strings.Repeat(fmt.Sprintf("import /%d.rc\n", i+1), 2)
	}
	_, diags, _ := rcload.Load(rcload.Options{Root: rootOf(t, files)})
	testkit.Contains(t, diags.Err().Error(), "the scripts exceed the limit")
}

func TestDuplicates(t *testing.T) {
	config := load(t, testkit.Files{
		"system/etc/init/a.rc": `
service a /bin/first
    interface a.b@1.0::IFoo default
    interface a.b@1.0::IFoo default #= warning duplicate-interface
    interface a.b@1.0::IOld default
service b /bin/b
    interface a.b@1.0::IFoo default #= error duplicate-interface service "a" at
service a /bin/second #= error duplicate-service already defined at
    interface a.b@1.0::IFoo default
service a /bin/third
    interface a.b@1.0::IOld default #= error duplicate-interface move "override" above
    override
    interface a.b@1.0::IFoo default
service c /bin/c
    interface a.b@1.0::IOld default
service d /bin/d #= error conflicting-options both critical and oneshot
    critical
    oneshot
`,
		"vendor/etc/init/a.rc": "service b /bin/b #= error duplicate-service under /vendor or /odm\n override",
	}, rcload.Options{})
	hasServices(t, config, "embedded b a c")
	if a := config.Service("a"); a.Args[0] != "/bin/third" || len(a.Interfaces) != 1 || len(config.Service("b").Interfaces) != 0 {
		t.Errorf("a is %+v", a)
	}
}

func TestAfter(t *testing.T) {
	config := load(t, testkit.Files{"init.rc": `
service web /bin/true
    after db cache
    after db cahce #= error unknown-service did you mean "cache"?
service db /bin/true
    after disk
service cache /bin/true
    after disk cache #= error after-cycle cache -> cache
service disk /bin/true
    after web #= error after-cycle web -> db -> disk -> web
`}, rcload.Options{})
	for name, want := range map[string][]string{"web": {"db", "cache"}, "db": {"disk"}, "cache": {"disk"}, "disk": nil} {
		if got := config.Service(name).After; !slices.Equal(got, want) {
			t.Errorf("%s is after %v, want %v", name, got, want)
		}
	}
}

func TestActions(t *testing.T) {
	config := load(t, testkit.Files{"init.rc": `
on property:a=1 && boot
    chmod 0999 /x #= error bad-value
    chmod “0644” /x #= error bad-value curly quote #= warning lookalike
    write /x $HOME #= error bad-expansion
    exec - root -- #= error bad-value no program
    chmod ${mode} /x
    restorecon /a
    restorecon /b
on init
    setprop ctl.stop a #= error bad-value
on property:a..b=1 #= error bad-trigger
`}, rcload.Options{})
	if len(config.Actions) != 1 {
		t.Fatalf("there are %d actions", len(config.Actions))
	}
	if a := config.Actions[0]; a.Event != "boot" || a.Conditions[0].Property != "a" || len(a.Commands) != 3 {
		t.Errorf("the action is %+v", a)
	}
	if ignored := config.Ignored(); len(ignored) != 1 || !strings.Contains(ignored[0].Message, "restorecon means nothing off Android") {
		t.Errorf("ignored: %s", ignored)
	}
}

func TestPolicy(t *testing.T) {
	config := load(t, testkit.Files{"etc/init/a.hcl": `policy {
  allow { #= error unknown-user
    users  = ["system", "nosuchuser"]
    groups = "shell"
    set    = "a."
  }
  deny { find = ["a.b", "a.b*", "a.b@1.0::IFoo/x"] } #= error bad-value "a.b" matches nothing
  deny { set = "a.*.b" } #= error bad-value only at the end
}`}, rcload.Options{})
	if rule := config.Policy[0]; !slices.Equal(rule.UIDs, []uint32{1000}) || !slices.Equal(rule.GIDs, []uint32{2000}) {
		t.Errorf("the rule is %+v", rule)
	}
}
