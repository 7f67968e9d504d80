package why_test

import (
	"debug/elf"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/instance/why"
	"github.com/halinit/halinit/internal/sys/elfdeps"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/elftest"
	"github.com/halinit/halinit/internal/text/fqname"
)

const (
	rc       = "vendor/etc/init/a.rc"
	xml      = "vendor/etc/vintf/manifest.xml"
	lamp     = "test.lamp@1.1::ILamp/default"
	header   = "service lamp /bin/lamp\n"
	provider = header + " interface test.lamp@1.1::ILamp default\n disabled\n oneshot\n"

	lights       = "android.hardware.light.ILights/default"
	aidlProvider = header + " interface aidl " + lights + "\n disabled\n"
	aidlManifest = "<manifest version='1.0' type='device'><hal format='aidl'><name>android.hardware.light</name><fqname>ILights/default</fqname></hal></manifest>"
	manager      = "service servicemanager /bin/servicemanager\n"
	linker       = "system/bin/linker64"
)

// native returns an Android program for this machine.
func native(needed ...string) string {
	return elftest.File{Machine: elf.Machine(elfdeps.Host()), Linker: "/" + linker, Needed: needed}.String()
}

func manifest(transport, fqName string) string {
	return "<manifest version='1.0' type='device'><hal><name>test.lamp</name>" + transport +
		"\n<fqname>" + fqName + "</fqname></hal></manifest>"
}

func declaring(fqName string) string { return manifest("<transport>hwbinder</transport>", fqName) }

// explain studies a sound lazy HAL, with some files replaced.
func explain(t *testing.T, name string, changes testkit.Files) string {
	t.Helper()
	t.Setenv(rundir.EnvVar, t.TempDir())
	files := testkit.Files{rc: provider, xml: declaring("@1.1::ILamp/default"), "bin/lamp": "#!/bin/sh\n"}
	maps.Copy(files, changes)
	root, err := rootfs.New(files.Tree(t))
	testkit.Must(t, err)
	if strings.HasPrefix(files["bin/lamp"], elf.ELFMAG) {
		testkit.Must(t, os.Chmod(root.Path("/bin/lamp"), 0o755))
	}
	subject := why.Subject{Service: name}
	if hal, err := fqname.ParseInstance(name); err == nil {
		subject = why.Subject{HAL: hal}
	}
	explanation, err := why.Explain(t.Context(), inputs.Request{Root: root}, subject)
	testkit.Must(t, err)
	var out strings.Builder
	testkit.Must(t, explanation.Print(&out))
	return strings.ReplaceAll(out.String(), root.Dir(), "")
}

func TestASoundChain(t *testing.T) {
	testkit.Contains(t, explain(t, lamp, nil), lamp+`

  ok    manifest   test.lamp@1.1::ILamp/default is declared at /vendor/etc/vintf/manifest.xml:2
  ok    interface  service lamp has the line "interface test.lamp@1.1::ILamp default"
  ok    service    lamp is defined at /vendor/etc/init/a.rc:1
  ok    start      lazy: the first client of one of its interfaces starts it
  ok    program    /bin/lamp, run as `, "  ok    policy ", "on paper\n\nNothing to fix.\n")
}

func TestBrokenLinks(t *testing.T) {
	passthrough := manifest("<transport arch='64'>passthrough</transport>", "@1.1::ILamp/default")
	for _, test := range []struct {
		name, subject string
		changes       testkit.Files
		link, ending  string
	}{
		{"undeclared", "test.fan@1.0::IFan/x", nil,
			"FAIL  manifest   no VINTF manifest declares", "<fqname>@1.0::IFan/x</fqname>"},
		{"misspelt HAL", "test.lamp@1.1::ILamp/default2", nil,
			"FAIL  manifest", "Fix: did you mean " + lamp + "?"},
		{"declared too low", lamp, testkit.Files{xml: declaring("@1.0::ILamp/default")},
			"ILamp/default is declared at /" + xml + ":2", "manifest.xml:2: raise the version from 1.0 to 1.1"},
		{"the same, asked of the service", "lamp", testkit.Files{xml: declaring("@1.0::ILamp/default")},
			"FAIL  manifest", "raise the version"},
		{"another SKU", "test.lamp@2.0::ILamp/x", testkit.Files{"odm/etc/vintf/manifest_pro.xml": declaring("@2.0::ILamp/x")},
			"manifest_pro.xml:2, which is for another SKU", "--prop ro.boot.product.hardware.sku=pro"},
		{"bad manifest", lamp, testkit.Files{xml: manifest("", "@1.1::ILamp/default")},
			"has an error, and so declares nothing", "needs <transport>"},
		{"misspelt element", lamp, testkit.Files{xml: strings.ReplaceAll(declaring("@1.1::ILamp/default"), "fqname>", "fqName>")},
			`<fqName> means nothing inside <hal>, so it is ignored; did you mean "fqname"?`, "declare it"},
		{"no library", lamp, testkit.Files{xml: passthrough},
			"test.lamp@1.1-impl*.so", "install it"},
		{"a library", lamp, testkit.Files{xml: passthrough, "vendor/lib64/hw/test.lamp@1.1-impl.so": ""},
			"ok    library", "Nothing to fix"},
		{"a service for a passthrough HAL", "lamp", testkit.Files{xml: passthrough},
			"no service can register it", "<transport>hwbinder</transport>"},
		{"no line for the older version", "test.lamp@1.0::ILamp/default", nil,
			"FAIL  interface", `a.rc:1: add "interface test.lamp@1.0::ILamp default" to service lamp`},
		{"no line, but started at boot", lamp,
			testkit.Files{rc: "service l /bin/test.lamp@1.1-service\n", "bin/test.lamp@1.1-service": "#!"},
			"service l looks like its provider", "If it is not up: make sure that /bin/test.lamp@1.1-service registers it"},
		{"not imported", lamp, testkit.Files{rc: "", "vendor/etc/init/hw/b.rc": provider},
			"nothing imports that file", `add "import /vendor/etc/init/hw/b.rc"`},
		{"wrong suffix", "lamp", testkit.Files{rc: "", rc + ".txt": provider},
			"only *.rc and *.hcl", "rename /" + rc + ".txt"},
		{"bad header", "lamp", testkit.Files{rc: "Service lamp /bin/lamp\n"},
			"FAIL  service", "a.rc:1: "},
		{"misspelt service", "lmap", nil,
			"no file that boots defines it", `did you mean "lamp"?`},
		{"bad option", "lamp", testkit.Files{rc: header + " usr system\n"},
			`unknown option "usr"`, `a.rc:2: correct this line; did you mean "user"?`},
		{"unknown user, who is not taken for root", lamp, testkit.Files{rc: provider + " user systemm\n"},
			"ok    program    /bin/lamp\n", `a.rc:5: correct this line; did you mean "system"?`},
		{"a HAL's short name", "ILamp", nil,
			"no file that boots defines it", "halinit why " + lamp + "\n"},
		{"a HAL's package", "test.lamp@1.1", nil,
			"no file that boots defines it", "halinit why " + lamp + "\n"},
		{"wrong instance in the manifest", lamp, testkit.Files{xml: declaring("@1.1::ILamp/main")},
			"FAIL  manifest", "manifest.xml:2: no service provides test.lamp@1.1::ILamp/main; make this entry declare " + lamp},
		{"wrong instance in the line", lamp, testkit.Files{rc: strings.Replace(provider, "default", "main", 1)},
			"FAIL  interface", `a.rc:2: change this line, which no manifest declares, to "interface test.lamp@1.1::ILamp default"`},
		{"no program", "lamp", testkit.Files{rc: "service lamp /bin/none\n"},
			"/bin/none does not exist", "install /bin/none,"},
		{"not executable", lamp, testkit.Files{"bin/lamp": "text"},
			"FAIL  program", "chmod +x"},
		{"disabled", "lamp", testkit.Files{rc: header + " disabled\n"},
			"it is disabled", `a.rc:2: remove "disabled"`},
		{"class never started", "lamp", testkit.Files{rc: header + " class mian\n"},
			"no class_start of its class (mian) runs", `did you mean "main"?`},
		{"property not set", "lamp", testkit.Files{rc: header + " disabled\non property:lamp.on=1\n start lamp\n"},
			"lamp.on is not set", "Fix: halinit setprop lamp.on 1\n"},
		{"property needed at boot", "lamp", testkit.Files{rc: header + " class x\non boot && property:ro.x=1\n class_start x\n"},
			`"class_start x" at /` + rc + ":4 never runs", "boot with --prop ro.x=1"},
		{"event never fired", "lamp", testkit.Files{rc: header + " disabled\non dusk\n start lamp\n"},
			"nothing fired dusk", `add "trigger dusk"`},
		{"stopped before", "lamp", testkit.Files{rc: header + "on init\n stop lamp\n"},
			"before its class starts", `a.rc:3: remove "stop lamp"`},
		{"stopped after", "lamp", testkit.Files{rc: header + "on boot-completed\n stop lamp\n"},
			`then "stop lamp" stops it`, "a.rc:3: remove this command"},
		{"broken dependency", "lamp",
			testkit.Files{rc: header + " after db\nservice db /bin/lamp\n user nobody_by_that_name\n"},
			"lamp waits for db: unknown user", "a.rc:4: "},
		{"started by an onrestart line", "lamp", testkit.Files{rc: header + " disabled\nservice fan /bin/lamp\n onrestart start lamp\n"},
			`ok    start      not at boot, but whenever fan restarts: "onrestart start lamp" at /` + rc + ":4", "Nothing to fix"},
		{"an onrestart line and an action that waits", "lamp",
			testkit.Files{rc: header + " disabled\nservice fan /bin/lamp\n onrestart restart lamp\non property:a.b=1\n start lamp\n"},
			"?     start      not at boot, but whenever fan restarts", "setprop a.b 1"},
		{"disabled in a class that is restarted", "lamp", testkit.Files{rc: header + " disabled\nservice fan /bin/lamp\n onrestart class_restart default\n"},
			"FAIL  start      it is disabled", `remove "disabled"`},
		{"unset property", "lamp", testkit.Files{rc: "service lamp /bin/lamp ${lamp.colour}\n"},
			"FAIL  start", "--prop lamp.colour=VALUE"},
		{"unset variable", "lamp", testkit.Files{rc: "service lamp /bin/lamp ${env.HALINIT_TEST_PORT}\n"},
			"?     start", "${env.HALINIT_TEST_PORT:-VALUE}"},
		{"no env_file", "lamp", testkit.Files{rc: header + " env_file /a.env\n"},
			"?     service    the env_file /a.env does not exist", `a.rc:2: provide it, or add "optional"`},
		{"after a plain oneshot", "lamp", testkit.Files{rc: header + " after job\nservice job /bin/lamp\n oneshot\n"},
			"waits only until job has started", `give job the option "ready exit"`},
		{"scheduled", "lamp", testkit.Files{rc: header + " schedule @hourly\n"},
			`ok    start      by the clock, on the schedule "@hourly"`, "Nothing to fix"},
		{"variable not set", "lamp", testkit.Files{rc: header + " disabled\non boot && property:env.HALINIT_TEST_WORKER=1\n start lamp\n"},
			"env.HALINIT_TEST_WORKER is not set", "start halinit with HALINIT_TEST_WORKER=1 in its environment"},
		{"no program, and nothing starts it", "lamp", testkit.Files{rc: "service lamp /bin/none\n disabled\n"},
			"FAIL  program", "install /bin/none,"},
		{"relative to its workdir", "lamp", testkit.Files{rc: "service lamp ./lamp\n workdir /bin\n"},
			"ok    program    /bin/lamp, run as", "Nothing to fix"},
		{"no linker", "lamp", testkit.Files{"bin/lamp": native("libc.so"), "system/lib64/libc.so": native()},
			"FAIL  program    /bin/lamp needs the linker /system/bin/linker64", "add it to the root"},
		{"no shared library", "lamp", testkit.Files{"bin/lamp": native("libgone.so"), linker: ""},
			"FAIL  program    /bin/lamp needs the library libgone.so", "copy it"},
		{"wrong CPU", "lamp", testkit.Files{"bin/lamp": elftest.File{Machine: elf.EM_RISCV}.String()},
			"FAIL  program    the program /bin/lamp is built for riscv", "build it for that"},
		{"the device's CPU, which is not this machine's", "lamp",
			testkit.Files{"bin/lamp": elftest.File{Machine: elf.EM_RISCV}.String(), "system/build.prop": "ro.product.cpu.abi=riscv64"},
			"?     program    /bin/lamp is built for another CPU", "run it on such a machine"},
		{"a late libhidl", lamp,
			testkit.Files{"bin/lamp": native("libhidlbase.so"), linker: "", "system/lib64/libhidlbase.so": native() + "/system/bin/hwservicemanager"},
			"FAIL  libhidl    this libhidl finds no HAL and registers none unless a file /system/bin/hwservicemanager exists", "make an empty one"},
		{"a late libhidl that the program does not load", lamp,
			testkit.Files{"bin/lamp": native(), linker: "", "system/lib64/libhidlbase.so": native() + "/system/bin/hwservicemanager"},
			"ok    program", "Nothing to fix"},
		{"AIDL, undeclared", lights, nil,
			`FAIL  manifest   no VINTF manifest declares ` + lights, "<fqname>ILights/default</fqname>"},
		{"AIDL, with no servicemanager", lights, testkit.Files{xml: aidlManifest, rc: aidlProvider},
			"?     manager    Android's servicemanager must run", "If it is not up: add the device's /system/bin/servicemanager"},
		{"AIDL, with one that cannot run", "aidl/" + lights, testkit.Files{xml: aidlManifest, rc: aidlProvider + manager},
			"FAIL  manager", "Fix: halinit why servicemanager"},
		{"AIDL, sound", "android.hardware.light.ILights", testkit.Files{xml: aidlManifest, rc: aidlProvider + manager, "bin/servicemanager": "#!"},
			`service lamp has the line "interface aidl ` + lights, "Nothing to fix"},
		{"AIDL, asked of the service", "lamp", testkit.Files{xml: aidlManifest, rc: aidlProvider + manager, "bin/servicemanager": "#!"},
			"ok    start      lazy", "Nothing to fix"},
		{"AIDL, with no line", lights, testkit.Files{xml: aidlManifest, rc: "service l /bin/android.hardware.light-service.x\n disabled\n"},
			"service l looks like its provider", `add "interface aidl ` + lights + `" to service l`},
		{"AIDL, served by a script named like its fragment", lights, testkit.Files{"vendor/etc/vintf/manifest/a.xml": aidlManifest, rc: header},
			"service lamp looks like its provider", "If it is not up: make sure that /bin/lamp registers it"},
		{"AIDL, served by a program that loads its library", lights,
			testkit.Files{xml: aidlManifest, rc: "service l /bin/hw/l\n", "bin/hw/l": native("android.hardware.light-V2-ndk.so")},
			"service l looks like its provider", "chmod +x"},
		{"AIDL's short name", "ILights", testkit.Files{xml: aidlManifest},
			"no file that boots defines it", "halinit why " + lights},
		{"interfaces that share their links", "lamp",
			testkit.Files{rc: provider + " interface test.lamp@1.0::ILamp default\n interface a.b@1.0::IA x\n interface a.b@1.0::IB x\n"},
			"ok    policy", "declare a.b@1.0::IB/x likewise"},
		{"policy", lamp, testkit.Files{"etc/init/p.hcl": `policy {
			  deny {
			    users    = ["` + strconv.Itoa(os.Geteuid()) + `"]
			    register = ["test.lamp*"]
			  }
			}`},
			"denied at /etc/init/p.hcl:2", "change that rule"},
	} {
		t.Run(test.name, func(t *testing.T) {
			text := explain(t, test.subject, test.changes)
			parts := strings.SplitN(text, "\n\n", 3)
			testkit.Contains(t, parts[1], test.link)
			testkit.Contains(t, parts[2], test.ending)
			lines := slices.Sorted(strings.Lines(parts[1] + "\n" + parts[2]))
			if len(slices.Compact(slices.Clone(lines))) < len(lines) {
				t.Errorf("a line is printed twice:\n%s", text)
			}
			if strings.Contains(parts[1], "FAIL  start") && strings.Contains(parts[1], "FAIL  interface") {
				t.Errorf("one fault is reported twice:\n%s", text)
			}
		})
	}
}
