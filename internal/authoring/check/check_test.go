package check_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/diagtest"
)

const program = "#!/bin/sh\n"

func rootOf(tb testing.TB, files testkit.Files) rootfs.Root {
	root, err := rootfs.New(files.Tree(tb))
	testkit.Must(tb, err)
	return root
}

// run checks files that carry their expected diagnostics. Every code that it
// meets must be one that --ignore takes.
func run(t *testing.T, dir string, files testkit.Files, request inputs.Request, android bool) {
	t.Helper()
	list := check.Run(request, android)
	diagtest.Match(t, dir, files, list)
	for _, d := range list {
		testkit.Must(t, check.ValidateCode(d.Code))
	}
}

func checkRoot(t *testing.T, files testkit.Files) {
	t.Helper()
	root := rootOf(t, files)
	run(t, root.Dir(), files, inputs.Request{Root: root}, false)
}

// checkFiles names each file on the command line, and gives no root.
func checkFiles(t *testing.T, files testkit.Files) {
	t.Helper()
	checkFilesFor(t, files, false)
}

func checkFilesFor(t *testing.T, files testkit.Files, android bool) {
	t.Helper()
	dir := files.Tree(t)
	var request inputs.Request
	for name := range files {
		request.Paths = append(request.Paths, filepath.Join(dir, name))
	}
	run(t, dir, files, request, android)
}

func TestAFileIsNotBlamedForOthers(t *testing.T) {
	checkFiles(t, testkit.Files{"a.rc": `
import /vendor/etc/init/elsewhere.rc #= warning unresolved-import
service server /vendor/bin/server
    disabled
    class elsewhere
    group system vendor_modem #= warning unknown-group
    after elsewhere #= warning unknown-service
    interface a.b@1.0::IFoo default
    seclabel u:r:server:s0
    user of-the-image #= warning unknown-user give --root
on fired-elsewhere
    start defined-elsewhere
    class_start filled-elsewhere
    interface_start c.d@1.0::IBar/default
    start server2
    start sevrer #= warning unknown-service did you mean "server"?
on early_init #= warning unfired-event did you mean "early-init"?
    start server
`})
}

func TestSetUpThatComesTooLate(t *testing.T) {
	checkFiles(t, testkit.Files{"a.rc": "service a /a\non boot\n export A 1 #= warning too-late\n"})
}

func TestLines(t *testing.T) {
	checkFiles(t, testkit.Files{"a.rc": `
service a /bin/${name} #= error bad-expansion not expanded
    class main
    class hal #= warning repeated-option replaces the class of line 3
    user sysstem #= error unknown-user did you mean "system"?
    onrestart chown root:root /x #= error unknown-user with no ":"
service b /bin/sh -c "echo ${HOME} $${HOME} ${a.b}" #= warning bad-expansion $${HOME}
on boot
    mkdir /x 0700 system nosuchgroup #= warning unknown-group
    exec - nosuchuser -- /bin/true #= warning unknown-user
    chown -R root /x #= error unknown-user
    mkdir /x /y #= error bad-value usage: mkdir
    chown ${a.user} /x
    write /x ${a..b} #= error bad-expansion
    chdir /x #= warning ignored
`})
}

func TestAnUnknownUserIsAnErrorWhereAllUsersAreKnown(t *testing.T) {
	files := testkit.Files{"etc/init/a.rc": "on boot\nchown of-the-image /x #= error unknown-user"}
	checkRoot(t, files)
	checkFilesFor(t, files, true)
}

func TestAServiceThatIsLeftOutIsStillDefined(t *testing.T) {
	checkRoot(t, testkit.Files{"bin/a": program, "etc/init/a.rc": `
service a /bin/a #= error conflicting-options
    critical
    oneshot
service b /bin/a
    after a
`})
}

func TestAndroidDoesNotStartTheDefaultClass(t *testing.T) {
	checkFilesFor(t, testkit.Files{"a.rc": `
service a /bin/a #= warning unstarted-class class main
service b /bin/b
service c /bin/c
    class main
on boot
    start b
`}, true)
	checkFilesFor(t, testkit.Files{"a.rc": "service a /bin/a\non boot\nclass_start default"}, true)
}

func TestHabits(t *testing.T) {
	checkFiles(t, testkit.Files{"a.rc": `
service a /bin/a >/dev/null 2>&1 #= warning shell-syntax ">/dev/null" as an argument
    setenv PATH /x:$PATH #= warning bad-expansion nothing is expanded
    setenv A ${a.b} #= warning bad-expansion nothing is expanded
    setenv PRICE $5
    workdir /${a.b} #= warning bad-expansion nothing is expanded
    healthcheck 1 1 /bin/a ${a.b} || exit 1 #= warning shell-syntax "||"
service b A=1 /bin/b #= warning shell-syntax setenv
service c "/bin/c -v" #= warning shell-syntax outside the quotes
service d /bin/sh -c "a | b > /c" --x=1
on property:a==1 #= warning bad-trigger one "="
    exec nobody -- /bin/a #= warning bad-value SELinux label
    exec /bin/a -- b #= warning bad-value SELinux label
    exec - nobody /bin/a #= warning bad-value put "--"
    exec u:r:a:s0 nobody -- /bin/a
    exec -- /bin/a -- b
    mount tmpfs tmpfs /a nosiud size=1m #= warning bad-value did you mean "nosuid"?
    mount tmpfs tmpfs /a wait nosuid size=1m
    exec_background - -- /bin/a & #= warning shell-syntax
on property:a=1&&property:b=2 #= warning bad-trigger spaces around
    start a
on property:a=x* && property:b=* #= warning bad-trigger stands alone
    start a
on property:init.svc.a=started && property:init.svc.b=running #= warning bad-trigger a service is running
    start a
on property:sys.boot_completed=true #= warning bad-trigger set to 1
    start a
`})
}

func TestSearchOfPathNeedsAnExecutable(t *testing.T) {
	checkRoot(t, testkit.Files{"bin/plain": "text", "etc/init/a.rc": `
service a plain #= warning not-executable bin/plain
service b linked
on init
    symlink /x /bin/linked
`})
}

func TestOtherKindsOfFile(t *testing.T) {
	checkFiles(t, testkit.Files{
		"a.xml":             "<manifest version=\"1.0\" type=\"device\">\n</manifets> <!-- #= error manifest-syntax -->",
		"build.prop":        "a=1\nb..c=2 #= error property-name",
		"property_contexts": "a u:object_r:a:s0 exact int\n",
	})
}

func TestReferences(t *testing.T) {
	checkRoot(t, testkit.Files{
		"bin/a":             program,
		"system/build.prop": "ro.set=1\n",
		"system/etc/selinux/plat_property_contexts": "a.count u:object_r:a:s0 exact int\n",
		"etc/init/a.rc": `
import /missing.rc #= error unresolved-import
service orphan /bin/a
    disabled #= warning never-started
service stray /bin/a
    class mian #= warning unstarted-class did you mean "main"?
service by-name /bin/a
    disabled
    after by-after
service by-after /bin/a
    disabled
service by-enable /bin/a
    disabled
service by-property-1 /bin/a
    disabled
service by-interface /bin/a
    disabled
    interface a.b@1.0::IFoo default
service by-class /bin/a
    class own
on boot
    start by-name
    enable by-enable
    start by-property-${a.n}
    trigger own-event
    stop nosuch #= error unknown-service
    interface_start a.b@1.1::IFoo/default #= error unknown-interface did you mean "a.b@1.0::IFoo/default"?
    class_stop onw #= warning empty-class did you mean "own"?
    setprop ro.set 2 #= warning read-only-property
    setprop a.count many #= error property-type
on own-event
    class_start own
on nonencrypted #= warning unfired-event
    start by-name
on property:init.svc.by-nam=running #= warning unknown-service did you mean "by-name"?
    start by-name
`,
		"etc/init/b.rc.txt": "#= warning passed-over",
		"etc/init/README":   "",
	})
}

func TestAnImportThatWaitsForAPropertyMayDefineAnything(t *testing.T) {
	checkRoot(t, testkit.Files{"init.rc": `import /init.${a.board}.rc #= warning unset-property this hides 1 missing import (/more.${a.board}.rc), 1 undefined service (a)
import /init.${ro.hardware}.rc #= warning unset-property --prop
import /more.${a.board}.rc
on init
    start a
`})
}

func TestPrograms(t *testing.T) {
	checkRoot(t, testkit.Files{
		"bin/server": program, "bin/text": "", "bin/windows": "#!/bin/sh\r\n", "bin/later": "",
		"etc/init/a.rc": `
service a /bin/sevrer #= error missing-program did you mean "server"?
service b /bin/text #= error not-executable chmod +x
service c /bin #= error not-executable not a regular file
service d /bin/windows #= error not-executable CRLF
service e server
    healthcheck 1 1 /bin/probe #= error missing-program
service f nosuch #= warning missing-program PATH
service g /apex/a/bin/g #= warning missing-program
service h /bin/later
service i /opt/bin/i
on init
    chmod 0755 /bin/later
    mount none /mnt /opt bind
    exec -- /bin/nosuch #= error missing-program
`})
}

func hal(name, transport, fqname, want string) string {
	return fmt.Sprintf("<hal><name>%s</name>%s<fqname>%s</fqname></hal> <!-- %s -->\n", name, transport, fqname, want)
}

const (
	binderized  = "<transport>hwbinder</transport>"
	passthrough = `<transport arch="32+64">passthrough</transport>`
)

func manifest(hals ...string) string {
	return "<manifest version=\"2.0\" type=\"device\">\n" + strings.Join(hals, "") + "</manifest>\n"
}

func TestHALs(t *testing.T) {
	checkRoot(t, testkit.Files{
		"bin/a": program, "bin/a.unlisted@1.0-service": program, "vendor/lib64/hw/a.library@2.0-impl-2.1.so": "",
		"vendor/etc/vintf/manifest.xml": manifest(
			hal("a.good", binderized, "@1.1::IFoo/default", ""),
			hal("a.old", binderized, "@1.0::IFoo/default", ""),
			hal("a.unlisted", binderized, "@1.0::IFoo/default", ""),
			hal("a.orphan", binderized, "@1.0::IFoo/default", "#= warning unprovided-hal"),
			hal("a.lazy", binderized, "@1.2::IFoo/default", "#= warning unprovided-hal only up to version 1.0"),
			hal("a.library", passthrough, "@2.1::IFoo/default", ""),
			hal("a.nolibrary", passthrough, "@1.0::IFoo/default", "#= warning missing-library a.nolibrary@1.0-impl*.so"),
		),
		"vendor/etc/init/a.rc": `
service a /bin/a
    interface a.good@1.0::IFoo default
    interface a.good@1.1::IFoo default
    interface a.good@1.1::IFoo defaullt #= error undeclared-interface did you mean "a.good@1.1::IFoo/default"?
    interface a.old@1.1::IFoo default #= error interface-version only up to version 1.0
    interface a.library@2.1::IFoo default #= warning interface-transport
    interface android.hidl.allocator@1.0::IAllocator ashmem
    interface aidl apexservice
service unlisted /bin/a.unlisted@1.0-service
service lazy /bin/a
    disabled
    interface a.lazy@1.0::IFoo default
`})
}

func TestAndroid(t *testing.T) {
	files := testkit.Files{
		"bin/a": program, "etc/passwd": "web:x:500:500::/:\n", "vendor/build.prop": "ro.vendor.api_level=202404\n",
		"etc/init/a.rc":          "#= error android-file does not look in /etc/init",
		"vendor/etc/init/a.hcl":  "#= error android-file HCL",
		"vendor/etc/init/a.bak":  "#= warning android-file whatever its name",
		"vendor/etc/init/bom.rc": "\uFEFF#= error android-file byte-order mark",
		"vendor/etc/init/w.rc":   "#= error writable-file Android refuses",
		"vendor/etc/init/l.rc":   "#= error android-file symlink",
		"vendor/etc/init/a.rc": `
service a a #= error android-value PATH #= warning unstarted-class
    user web #= error android-value only /etc defines
    stop_timeout 1 #= error android-keyword halinit's own
    memcg.limit_in_bytes 4294967296 #= error android-value
service b /bin/a #= error android-value no user #= warning unstarted-class
on boot-completed #= error android-keyword
    class_start_post_data main #= error android-keyword after version 12L
`}
	root := rootOf(t, files)
	testkit.Must(t, os.Chmod(root.Path("/vendor/etc/init/w.rc"), 0o664))
	testkit.Must(t, os.Rename(root.Path("/vendor/etc/init/l.rc"), root.Path("/l")))
	testkit.Must(t, os.Symlink("/l", root.Path("/vendor/etc/init/l.rc")))
	run(t, root.Dir(), files, inputs.Request{Root: root}, true)
	if list := check.Run(inputs.Request{Root: root}, false); list.HasErrors() {
		t.Errorf("without --android: %s", list)
	}
}

func TestNothingToCheck(t *testing.T) {
	dir := testkit.Files{"sub/a.rc": "nonsense"}.Tree(t)
	run(t, dir, testkit.Files{"": "#= error nothing-to-check"}, inputs.Request{Paths: []string{dir}}, false)
}

// largeRoot has n HAL services that each wait for the next, and n mistakes.
func largeRoot(tb testing.TB, n int) inputs.Request {
	var rc strings.Builder
	var hals []string
	for i := range n {
		fmt.Fprintf(&rc, "service s%d /bin/a\n user system\n interface a.p%[1]d@1.0::IFoo default\n after s%d\n", i, i+1)
		fmt.Fprintf(&rc, "on property:a.p%d=1\n start s%[1]d\n start missing%[1]d\n write /a%[1]d ${a.b}\n", i)
		hals = append(hals, hal(fmt.Sprint("a.p", i), binderized, "@1.0::IFoo/default", ""))
	}
	return inputs.Request{Root: rootOf(tb, testkit.Files{"bin/a": program, "etc/init/a.rc": rc.String(), "vendor/etc/vintf/manifest.xml": manifest(hals...)})}
}

func TestMemoryGrowsLinearly(t *testing.T) {
	allocated := func(n int) float64 {
		request := largeRoot(t, n)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		if list := check.Run(request, false); len(list) != n+1 {
			t.Fatalf("%d services gave %d diagnostics", n, len(list))
		}
		runtime.ReadMemStats(&after)
		return float64(after.TotalAlloc - before.TotalAlloc)
	}
	if ratio := allocated(2000) / allocated(200); ratio > 12 {
		t.Errorf("ten times the input allocates %.1f times the memory", ratio)
	}
}

func BenchmarkCheck(b *testing.B) {
	for _, n := range []int{100, 1000, 10000} {
		b.Run(fmt.Sprint(n, "-services"), func(b *testing.B) {
			request := largeRoot(b, n)
			b.ReportAllocs()
			for b.Loop() {
				check.Run(request, false)
			}
		})
	}
}
