package check_test

import (
	"debug/elf"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/sys/elfdeps"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/diagtest"
	"github.com/halinit/halinit/internal/testkit/elftest"
	"github.com/halinit/halinit/internal/text/diag"
)

// checkTree is checkRoot with every ELF file executable. A key that ends in "/" is
// not written, and holds what is expected of that folder as a whole.
func checkTree(t *testing.T, files testkit.Files) rootfs.Root {
	t.Helper()
	written := maps.Clone(files)
	maps.DeleteFunc(written, func(name, _ string) bool { return strings.HasSuffix(name, "/") })
	root := rootOf(t, written)
	for name, content := range written {
		if strings.HasPrefix(content, elf.ELFMAG) {
			testkit.Must(t, os.Chmod(filepath.Join(root.Dir(), name), 0o755))
		}
	}
	run(t, root.Dir(), files, inputs.Request{Root: root}, false)
	return root
}

// phone returns a small device as a build leaves it, with some files added or replaced.
func phone(changes testkit.Files) testkit.Files {
	files := testkit.Files{
		"system/build.prop":          "ro.build.version.sdk=31\nro.product.cpu.abi=arm64-v8a\nro.vndk.version=31\nro.same=1\n",
		"system/etc/init/hw/init.rc": "service servicemanager /system/bin/sh\non init\n start servicemanager\n trigger boot\non boot\n class_start main\n",
		"system/bin/sh":              program, "system/lib64/libc.so": arm("").String(),
		"vendor/bin/a": program, "vendor/etc/init/empty.rc": "", "vendor/lib64/libv.so": arm("").String(),
		"apex/com.android.vndk.v31/lib64/libk.so": arm("").String(),
	}
	maps.Copy(files, changes)
	return files
}

func arm(linker string, needed ...string) elftest.File {
	return elftest.File{Machine: elf.EM_AARCH64, Linker: linker, Needed: needed}
}

func TestAnAbsentPartitionIsSaidOnce(t *testing.T) {
	t.Parallel()
	root := checkTree(t, testkit.Files{
		"system/":      "#= warning absent-partition 1 missing import (/system/etc/init/x.rc), 2 undefined services (somed, surfaceflinger), 1 unfired event (nonencrypted), 1 missing program (/system/bin/sh)",
		"vendor/bin/a": program,
		"vendor/etc/init/a.rc": `
import /system/etc/init/x.rc
service camera /vendor/bin/a
    onrestart restart surfaceflinger
service script /system/bin/sh
service gone /vendor/bin/gone #= error missing-program
on nonencrypted
    start surfaceflinger
    start somed
    start camrea #= warning unknown-service did you mean "camera"?
`})
	if list := check.Check(inputs.Request{Root: root}, check.Options{Unfold: true}).List; len(list) != 8 {
		t.Errorf("unfolded, there should be 8:\n%s", list)
	}
}

func TestAnAbsentSystemHidesNoVendorsService(t *testing.T) {
	t.Parallel()
	checkTree(t, testkit.Files{"vendor/bin/a": program, "vendor/etc/init/a.rc": `
service a /vendor/bin/a
on init
    start vendor.gone #= error unknown-service
`})
	checkTree(t, testkit.Files{
		"system/":                    "#= warning absent-partition which would import the scripts in /vendor/etc/init/hw",
		"vendor/etc/init/hw/init.rc": "service vendor.board /vendor/bin/a",
		"vendor/etc/init/a.rc":       "on init\n start vendor.board",
	})
}

func TestAMissingImportIsSaidOnce(t *testing.T) {
	t.Parallel()
	checkTree(t, testkit.Files{"bin/a": program, "etc/init/a.rc": `
import /more.rc #= error unresolved-import this hides 2 undefined services (first, second)
service server /bin/a
on init
    start first
    stop first
    start second
    start sevrer #= error unknown-service
`})
}

func TestATreeOfSources(t *testing.T) {
	t.Parallel()
	files := testkit.Files{
		"system/":                    "#= warning unbuilt-tree 12 missing programs",
		"system/etc/init/hw/init.rc": "import /init.environ.rc\non init\n start servicemanager\n class_start_post_data hal\n class_start default\n start vendor.elsewhere\n start camrea1 #= error unknown-service\n",
	}
	for i := range 12 {
		files[fmt.Sprintf("vendor/etc/init/%d.rc", i)] = fmt.Sprintf("service camera%d /vendor/bin/s%[1]d\n user vendor_x\n", i)
	}
	checkTree(t, files)
}

func TestAMissingProgramIsAnErrorOnlyIfItIsNeeded(t *testing.T) {
	t.Parallel()
	checkTree(t, testkit.Files{"etc/init/a.rc": `
service by-class /bin/a #= error missing-program
service by-name /bin/b #= error missing-program
    disabled
service by-client /bin/c #= error missing-program
    disabled
    interface a.b@1.0::IFoo default
service by-clock /bin/d #= error missing-program
    schedule @hourly
service by-board /bin/e #= warning missing-program
    disabled
service by-nothing /bin/f #= warning missing-program
    disabled #= warning never-started
on init
    start by-name
    chmod 0755 /bin
    chmod 0755 /bin/b
on property:ro.board=other
    start by-board
    exec -- /bin/g #= warning missing-program
`})
}

func TestWhatAPhoneShipsWith(t *testing.T) {
	t.Parallel()
	checkTree(t, phone(testkit.Files{
		"system/":                              "#= warning maker-extension 3 unknown keywords (pdp, turbo, setfacl), 1 unknown user (theme)",
		"apex/":                                "#= warning packed-apex 1 missing program",
		"system/bin/init":                      elftest.File{Constants: []string{"setfacl", "turbo", "disable", "own-event", "/usr/bin", "do_pdp failed"}}.String(),
		"system/lib64/libc.so":                 elftest.File{Constants: []string{"theme"}}.String(),
		"system/etc/init/audio.rc":             "on init\n restart vendor.audio-hal-4-0-msd\n start zygote_secondary\n class_start_post_data main\n exec -- /apex/b/bin/b\n pdp x\n",
		"vendor/lib64/a.servicetracker@1.0.so": "",
		"vendor/etc/vintf/manifest.xml": manifest(
			hal("a.good", binderized, "@2.0::IFoo/default", ""),
			hal("a.servicetracker", binderized, "@1.0::IFoo/default", ""),
			hal("android.frameworks.java", binderized, "@1.0::IFoo/default", ""),
			hal("android.se.app", binderized, "@1.0::IFoo/default", ""),
			hal("a.loaded", binderized, "@1.0::IFoo/default", ""),
			hal("a.orphan", binderized, "@1.0::IFoo/default", "#= warning unprovided-hal"),
		),
		"vendor/lib64/liba.loaded@1.0.so": "",
		"vendor/etc/init/a.rc": `#= warning missing-program 2 missing programs (/vendor/bin/b, /vendor/bin/c) #= warning unresolved-import 2 missing imports
import /vendor/etc/init/hw/init.one.rc
import /vendor/etc/init/hw/init.two.rc
import /vendor/etc/init/emtpy.rc #= error unresolved-import did you mean
service camera /vendor/bin/a
    class main
    turbo
    usr system #= error unknown-option
    disable #= error unknown-option
    interface a.good@1.0::IFoo default
    interface c.other@1.0::IThing default #= warning undeclared-interface
    interface a.good@2.0::IFoo default
service alone /vendor/bin/a
    class main
    interface b.bad@1.0::IBarrel default #= error undeclared-interface
service b /vendor/bin/b
    disabled
service c /vendor/bin/c
    disabled
service d /vendor/bin/d #= error missing-program
    class main
service classless /vendor/bin/a
on own-event
    setfacl x
    pdp x #= error unknown-command (and in 1 more place)
    pdp y
    chown theme /x
    chown thyme /x #= error unknown-user
    setprop ro.same 1
    stop stale #= warning unknown-service (and in 1 more place)
    start stale
    start camrea #= error unknown-service
on init
    symlink /system/vendor /vendor
    start gone #= error unknown-service
    restart camera
    restart camera2
on property:a.board=other
    start storage #= error unknown-service did you mean "vendor.storage"?
service vendor.storage /vendor/bin/a
    disabled
`,
		"vendor/etc/init/b.rc": "service camera /vendor/bin/a #= warning duplicate-service\n class main\nservice alone /vendor/bin/a -v #= error duplicate-service\n",
	}))
}

func TestCriticalWithOneshotDependsOnTheVendorsLevel(t *testing.T) {
	t.Parallel()
	for level, want := range map[string]string{"29.0": "", "30.0": "#= error conflicting-options"} {
		checkTree(t, testkit.Files{"vendor/bin/a": program, "vendor/etc/selinux/plat_sepolicy_vers.txt": level,
			"vendor/etc/init/a.rc": "service a /vendor/bin/a " + want + "\n critical\n oneshot\n"})
	}
}

func TestOtherRulesThatDependOnTheLevel(t *testing.T) {
	t.Parallel()
	for level, want := range map[string]string{"29": "warning", "30": "error"} {
		checkTree(t, testkit.Files{"vendor/build.prop": "ro.vendor.build.version.sdk=" + level, "vendor/etc/init/a.rc": fmt.Sprintf(`
on init
    write /a $ro.a #= %s bad-expansion
    trigger my.event #= %[1]s bad-value
on my.event #= %[1]s bad-trigger
    write /a b
`, want)})
	}
	checkFilesFor(t, testkit.Files{"a.rc": "service a /a #= error conflicting-options --prop ro.vendor.api_level\n critical\n oneshot"}, true)
}

func TestLostRunBitsAreSaidOnce(t *testing.T) {
	t.Parallel()
	files := testkit.Files{"/": "#= error not-executable 5 non-executable programs"}
	for i := range 5 {
		files[fmt.Sprint("bin/", i)] = "text"
		files["etc/init/a.rc"] += fmt.Sprintf("service s%d /bin/%[1]d\n", i)
	}
	checkTree(t, files)
}

func TestAIDL(t *testing.T) {
	t.Parallel()
	aidl := func(name, want string) string {
		return strings.Replace(hal(name, "", "IFoo/default", want), "<hal>", `<hal format="aidl">`, 1)
	}
	checkTree(t, testkit.Files{
		"vendor/bin/a": program, "vendor/bin/a.unlisted-service.example": program,
		"vendor/etc/vintf/manifest.xml": manifest(aidl("a.good", ""), aidl("a.unlisted", ""), aidl("a.orphan", "#= warning unprovided-hal a.orphan.IFoo/default")),
		"vendor/etc/init/a.rc": `
service a /vendor/bin/a
    interface aidl a.good.IFoo/default
    interface aidl a.good.IFoo/defualt #= error undeclared-interface did you mean "a.good.IFoo/default"?
    interface aidl android.hardware.light.ILights/default #= error undeclared-interface
    interface aidl com.example.private.IThing/default #= warning undeclared-interface
    interface aidl plainname
service unlisted /vendor/bin/a.unlisted-service.example
`})
}

func TestNativePrograms(t *testing.T) {
	t.Parallel()
	const linker = "/system/bin/linker64"
	checkTree(t, phone(testkit.Files{
		linker[1:]: arm("").String(), "vendor/lib64/libdeep.so": arm("", "libgone.so").String(), "opt/libown.so": arm("").String(),
		"vendor/bin/good":    arm(linker, "libc.so", "libv.so", "libk.so").String(),
		"vendor/bin/library": arm(linker, "libdeep.so").String(),
		"vendor/bin/direct":  arm(linker, "libgone.so").String(),
		"vendor/bin/idle":    arm(linker, "libidle.so").String(),
		"vendor/bin/own":     arm(linker, "libown.so").String(),
		"vendor/bin/linker":  arm("/system/bin/linker").String(),
		"vendor/bin/cpu":     elftest.File{Machine: elf.EM_X86_64, Linker: linker, Needed: []string{"libc.so"}}.String(),
		"vendor/etc/init/a.rc": `
service good /vendor/bin/good
    class main
service library /vendor/bin/library #= error missing-library libdeep.so needs the library libgone.so, which is missing (and in 1 more place)
    class main
service direct /vendor/bin/direct
    disabled
service idle /vendor/bin/idle #= warning missing-library
    disabled
service own /vendor/bin/own
    class main
    setenv LD_LIBRARY_PATH /opt
service linker /vendor/bin/linker #= error missing-linker /system/bin/linker
    class main
service cpu /vendor/bin/cpu #= error wrong-cpu amd64
    class main
`}))
}

func TestTheCPUOfARootThatDoesNotNameIt(t *testing.T) {
	t.Parallel()
	own, foreign := elftest.File{Machine: elf.Machine(elfdeps.Host())}.String(), elftest.File{Machine: elf.EM_RISCV}.String()
	const two = "service a /bin/a\nservice b /bin/b"
	checkTree(t, testkit.Files{"bin/a": own, "bin/b": foreign, "etc/init/a.rc": two + " #= error wrong-cpu this machine"})
	checkTree(t, testkit.Files{"bin/a": foreign, "bin/b": foreign, "etc/init/a.rc": two, "/": "#= warning wrong-cpu 2 foreign programs"})
	checkTree(t, testkit.Files{"bin/a": foreign, "bin/b": own,
		"etc/init/a.rc": two + " #= error wrong-cpu most of the root's programs\nservice c /bin/a\nservice d /bin/a"})
}

func TestALateLibhidlWantsAFile(t *testing.T) {
	t.Parallel()
	const library, late = "vendor/lib64/libhidlbase.so", "\x00/system/bin/hwservicemanager\x00"
	checkTree(t, testkit.Files{"etc/init/a.rc": "", library: late + "#= warning missing-hwservicemanager"})
	checkTree(t, testkit.Files{"etc/init/a.rc": "", library: late, "system_ext/bin/hwservicemanager": ""})
	checkTree(t, testkit.Files{"etc/init/a.rc": "", library: "an earlier one"})
}

func TestLinksAndWorkdirsLieBelowTheRoot(t *testing.T) {
	t.Parallel()
	files := testkit.Files{"system/bin/toybox": program, "app/run": program, "app/tools/job": program, "etc/init/a.rc": `
service inside /system/bin/inside
service outside /system/bin/outside #= error missing-program
service relative ./run
    workdir /app
    healthcheck 1 1 tools/probe #= error missing-program app/tools/probe
service wrong ./run #= error missing-program
    workdir /system
service searched job
    workdir /app
    setenv PATH tools
service anywhere ./nosuch
`}
	root := rootOf(t, files)
	testkit.Must(t, os.Symlink("/system/bin/toybox", root.Path("/system/bin/inside")))
	testkit.Must(t, os.Symlink("/bin/sh", root.Path("/system/bin/outside")))
	run(t, root.Dir(), files, inputs.Request{Root: root}, false)
}

func TestAFolderOfADevicesSources(t *testing.T) {
	t.Parallel()
	files := testkit.Files{
		"init.board.rc": `import /vendor/etc/init/hw/a.rc #= warning unresolved-import 2 missing imports
import /vendor/etc/init/hw/b.rc
service a /a
    user vendor_a #= warning unknown-user 1 unknown user (vendor_a), 1 unknown group (vendor_a)
    group vendor_a
`,
		"init.other.rc":          "service a /a #= error duplicate-service",
		"init.recovery.board.rc": "service a /a",
		"ueventd.board.rc":       "/dev/a 0660 root root #= warning passed-over",
	}
	dir := files.Tree(t)
	run(t, dir, files, inputs.Request{Paths: []string{dir}}, false)
}

func TestADevicesRepository(t *testing.T) {
	t.Parallel()
	files := testkit.Files{
		"etc/init.board.rc": `import /init.environ.rc #= warning unresolved-import 2 missing imports
import /vendor/etc/init/hw/init.${ro.board}.rc
import /vendor/etc/init/hw/init.usb.rc
service twice /vendor/bin/twice
    class main
    group vendor_diag #= warning unknown-group 1 unknown group (vendor_diag)
`,
		"etc/init.usb.rc":        "service twice /vendor/bin/twice #= error duplicate-service",
		"init.recovery.board.rc": "import usb.rc\nimport a.rc\nimport ./usb.rc #= warning repeated-file\nservice qlogd /bin/qlogd\non init\n start logd",
		"a.rc":                   "on init\n mount vfat /a /b uid=0 gid=0 umask=0 #= warning bad-value uid=0",
		"etc/ueventd.rc":         "/dev/a 0660 root root #= warning passed-over",
		"init.z32.rc":            "service z /a\n class main", "init.z64.rc": "service z /b #= warning duplicate-service", "init.z64_32.rc": "import /system/etc/init/hw/init.z64.rc",
		"init.one.rc":               "service zygote /a\nservice own /a\n override\n class main",
		"init.two.rc":               "service zygote /b #= warning duplicate-service\nservice own /b",
		"usb.rc":                    "",
		"manifest.xml":              `<manifest version="8.0" type="device"/>`,
		"other/init.other.rc":       "service twice /vendor/bin/twice #= warning duplicate-service",
		"health/health.rc":          "service health /vendor/bin/health\n class hal\n group vendor_diag",
		"health/health_recovery.rc": "service health /system/bin/health\n class hal",
		"gps/1.0/gnss.rc":           "service gnss /vendor/bin/hw/gnss@1.0\n class hal\n interface a.gnss@1.0::IGnss default",
		"gps/2.0/gnss.rc":           "service gnss /vendor/bin/hw/gnss@2.0\n class hal",
		"gps/2.0/lazy.rc":           "service lazy /vendor/bin/hw/gnss@2.0-lazy\n class hal\n interface a.gnss@1.0::IGnss default",
	}
	dir := files.Tree(t)
	var request inputs.Request
	for _, name := range slices.Sorted(maps.Keys(files)) {
		request.Paths = append(request.Paths, filepath.Join(dir, name))
		testkit.Must(t, os.Chmod(filepath.Join(dir, name), 0o664))
	}
	run(t, dir, files, request, true)

	request = inputs.Request{Paths: []string{dir + "/manifest.xml"}, Given: map[string]string{"ro.build.version.sdk": "33"}}
	testkit.Contains(t, check.Run(request, true).String(), "Android 14.0 and earlier refuse")
}

func TestADumpWithoutItsLibc(t *testing.T) {
	t.Parallel()
	checkTree(t, phone(testkit.Files{
		"apex/":                  "#= warning packed-apex 1 missing library file (libm.so)",
		"system/apex/other.apex": "", "system/bin/linker64": arm("").String(),
		"vendor/bin/hal":       arm("/system/bin/linker64", "libm.so").String(),
		"vendor/etc/init/a.rc": "service hal /vendor/bin/hal\n class main",
	}))
}

func TestADumpThatLostItsLargeFiles(t *testing.T) {
	t.Parallel()
	const linker = "/system/bin/linker64"
	checkTree(t, phone(testkit.Files{
		"/":             "#= warning absent-partition 1 missing program (/vendor/bin/large), 2 missing library files (libhwui.so, libril.so)",
		"system/xbin/":  "#= warning missing-program 2 missing programs",
		"all_files.txt": "9000000\tvendor/bin/large\nvendor/lib64/libril.so\r\nvendor/bin/a\n",
		linker[1:]:      arm("").String(), "system/bin/flinger": arm(linker, "libhwui.so").String(),
		"vendor/bin/ril": arm(linker, "libhwui.so", "libril.so", "libnever.so").String(),
		"vendor/etc/init/a.rc": `
service surfaceflinger /system/bin/flinger
    class main
service ril /vendor/bin/ril #= error missing-library libnever.so
    class main
service large /vendor/bin/large
    class main
service misplaced /system/bin/a #= error missing-program
    class main
service su /system/xbin/su
    class main
service shelld /system/xbin/shelld
    class main
service old /sbin/old #= error missing-program
    class main
`}))
}

func TestAManifestThatIsNotReadIsSaidOnce(t *testing.T) {
	t.Parallel()
	const script = "service a /vendor/bin/a\n class main\n interface a.nfc@1.0::INfc default\n interface aidl android.hardware.se.ISe/default\n"
	checkTree(t, phone(testkit.Files{"vendor/etc/init/a.rc": script, "vendor/etc/vintf/manifest.xml": "<manifest #= error manifest-syntax 2 unknown interfaces"}))
	checkTree(t, phone(testkit.Files{"vendor/etc/init/a.rc": script, "vendor/etc/vintf/manifest.xml": "../../../oem/manifest.xml",
		"/": "#= warning absent-partition 2 unknown interfaces"}))
	checkTree(t, phone(testkit.Files{
		"vendor/etc/init/a.rc":           script + " interface b.unheard@1.0::IOf default #= error undeclared-interface",
		"vendor/etc/vintf/manifest.xml":  manifest(),
		"odm/etc/vintf/manifest_nfc.xml": "<name>a.nfc</name><name>android.hardware.se</name>",
		"/":                              "#= warning unset-property 2 unknown interfaces",
	}))
}

func TestWhatABoardsScriptChanges(t *testing.T) {
	t.Parallel()
	files := phone(testkit.Files{
		"vendor/etc/vintf/manifest.xml": manifest(), "init.carrier.rc": "", "vendor/etc/init/hw/init.beside.rc": "",
		"vendor/etc/init/a.rc": `#= warning unknown-service 2 undefined services (fuelgauged, sysenv)
import init.carrier.rc
import /vendor/etc/init/hw/init.beside.rc
import hw/init.beside.rc #= warning android-value
service one /vendor/bin/a
service two /vendor/bin/a
service audio /vendor/bin/a --board
    override
    class main
service hub /vendor/bin/a
    override
    disabled
    interface other.hub@1.0::IHub default
on charger
    start fuelgauged
    stop sysenv
`,
		"vendor/etc/init/b.rc": "#= warning duplicate-service 2 repeated services\nservice audio /vendor/bin/a\n class hal\nservice one /vendor/bin/a\nservice two /vendor/bin/a",
	})
	root := rootOf(t, files)
	run(t, root.Dir(), files, inputs.Request{Root: root}, true)
}

func TestALaxUmaskIsSaidOnce(t *testing.T) {
	t.Parallel()
	files := testkit.Files{"a.rc": "#= warning writable-file 2 writable files", "b.rc": ""}
	dir := files.Tree(t)
	for name := range files {
		testkit.Must(t, os.Chmod(filepath.Join(dir, name), 0o664))
	}
	run(t, dir, files, inputs.Request{Paths: []string{dir}}, false)
}

func TestContainerOptions(t *testing.T) {
	t.Parallel()
	checkTree(t, testkit.Files{"bin/a": program, "app/good.env": "A=${B:?}\n", "app/bad.env": "A=1\nB=\"open\n", "etc/init/a.rc": `
service plain /bin/a
    workdir /app
    env_file good.env
    env_file bad.env #= error env-file app/bad.env:2
    env_file /gone.env #= warning env-file does not exist
    env_file /gone.env optional
    oneshot
service job /bin/a
    ready exit
service nightly /bin/a
    class unstarted
    schedule "30 2 * * *"
service web /bin/a ${env.HALINIT_TEST_UNSET}
    after job plain #= warning after-oneshot give plain the option "ready exit"
    pid_file /run/${env.HALINIT_TEST_UNSET}.pid
on boot && property:env.WORKER=1
    start plain
`})
	checkFilesFor(t, testkit.Files{"a.rc": `
service a /bin/a ${env.PORT:-80} ${env.own} #= error android-keyword env.PORT
    class main
    ready exit #= error android-keyword
    umask 022 #= error android-keyword
on init && property:env.WORKER=1 #= error android-keyword env.WORKER
    setprop env.own 1
    mkdir -p /a/b #= error android-keyword "-p"
    write /a ${env.A} #= error android-keyword env.A
`}, true)
}

func TestErrorsComeFirst(t *testing.T) {
	t.Parallel()
	list := check.Run(inputs.Request{Paths: []string{testkit.Files{"a.rc": "service a /a &\n usr x"}.Tree(t)}}, false)
	if len(list) != 2 || list[0].Severity != diag.Error || list[0].Line != 2 {
		t.Errorf("got:\n%s", list)
	}
}

func TestCompleteFilesNeedNoRoot(t *testing.T) {
	t.Parallel()
	files := testkit.Files{"a.rc": "on init\n start web #= warning unknown-service\n start surfaceflinger\n"}
	dir := files.Tree(t)
	diagtest.Match(t, dir, files, check.Check(inputs.Request{Paths: []string{dir}}, check.Options{Complete: true}).List)
}

func TestSubfolders(t *testing.T) {
	t.Parallel()
	files := testkit.Files{
		"a.rc": "", ".git/hidden.rc": "on init\n nosuch", "system.prop": "ro.a=1 # one #= warning property-comment",
		"rootdir/etc/init.rc": "on init\n nosuch #= error unknown-command",
	}
	dir := files.Tree(t)
	run(t, dir, files, inputs.Request{Paths: []string{dir}}, true)
	run(t, dir, files, inputs.Request{Paths: []string{dir, dir + "/rootdir", dir + "/rootdir/etc"}}, true)
	run(t, dir, testkit.Files{"": "#= warning passed-over 1 script"}, inputs.Request{Paths: []string{dir}}, false)
}

func TestTheHostsLinkerServesUnderRoot(t *testing.T) {
	t.Parallel()
	linker := filepath.Join(testkit.Files{"ld.so": elftest.File{Machine: elf.Machine(elfdeps.Host())}.String()}.Tree(t), "ld.so")
	checkTree(t, testkit.Files{
		"bin/a":         elftest.File{Machine: elf.Machine(elfdeps.Host()), Linker: linker}.String(),
		"etc/init/a.rc": "service a /bin/a #= warning host-linker runs with --root",
	})
}
