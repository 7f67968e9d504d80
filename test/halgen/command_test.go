package halgen_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

const (
	lamp10 = `package vendor.acme.lamp@1.0;
import ILampCallback;
interface ILamp { watch(ILampCallback callback); dim(int32_t by) generates (int32_t level); };
`
	lamp11 = `package vendor.acme.lamp@1.1;
import @1.0::ILamp;
interface ILamp extends @1.0::ILamp { name() generates (string name); };
`
)

var lampFiles = testkit.Files{
	"hal/lamp/1.0/ILamp.hal":         lamp10,
	"hal/lamp/1.0/ILampCallback.hal": "package vendor.acme.lamp@1.0; interface ILampCallback { oneway changed(); };",
	"hal/lamp/1.1/ILamp.hal":         lamp11,
}

func TestStatusAndMessages(t *testing.T) {
	t.Parallel()
	halgen, m := testkit.Program(t, "./cmd/halgen"), module{t, lampFiles.Tree(t)}
	testkit.Files{"hal/bad/1.0/types.hal": "package vendor.acme.bad@1.0;\nstruct S { int a; };"}.Write(t, m.dir)
	const root = "-rvendor.acme:hal"
	for _, c := range []struct {
		args   []string
		status int
		output string
	}{
		{[]string{"-h"}, 0, "go-impl"},
		{[]string{root, "-L", "check", "vendor.acme.lamp@1.1"}, 0, ""},
		{[]string{root, "-Lhash", "vendor.acme.lamp@1.0::ILamp"}, 0, fmt.Sprintf("%x vendor.acme.lamp@1.0::ILamp\n", sha256.Sum256([]byte(lamp10)))},
		{[]string{"-Lhash", "android.hidl.token@1.0"}, 0, "7c9fe352af04af659bd51ab6f5495115575bc063ddf684fc6d0dec1f4a4b4b7c android.hidl.token@1.0::ITokenManager\n"},
		{[]string{root, "-Lgo", "vendor.acme.lamp@1.0", "vendor.acme.bad@1.0"}, 1, "hal/bad/1.0/types.hal:2:12: error: unknown type int"},
		{[]string{root, "-Lcheck", "vendor.acme.lamp@1.0::INone"}, 1, "hal/lamp/1.0/INone.hal: no such file"},
		{[]string{"-Lcheck", "vendor.acme.lamp@1.0"}, 1, "add -r"},
		{[]string{root, "-Lgo", "vendor.acme.lamp@1.1"}, 1, "go mod init"},
		{[]string{root, "-Lc++", "vendor.acme.lamp@1.0"}, 2, "-L must be"},
		{[]string{root, "-Lcheck"}, 2, "name a package"},
		{[]string{root, "-Lcheck", "vendor.acme.lamp"}, 2, "no @version"},
		{[]string{"-r", "hal", "-Lcheck", "vendor.acme.lamp@1.0"}, 2, "not PREFIX:DIR"},
	} {
		result := m.try(halgen, c.args...)
		if result.Status != c.status || c.status == 0 && result.Stderr != "" || c.status != 0 && result.Stdout != "" {
			t.Errorf("%q: %+v", c.args, result)
		}
		testkit.Contains(t, result.Stdout+result.Stderr, c.output)
	}
	if entries, _ := os.ReadDir(m.dir); len(entries) != 1 {
		t.Errorf("a run that failed left files: %v", entries)
	}
}

func TestFreezing(t *testing.T) {
	t.Parallel()
	halgen, m := testkit.Program(t, "./cmd/halgen"), module{t, lampFiles.Tree(t)}
	run := func(language string) testkit.Result {
		return m.try(halgen, "-rvendor.acme:hal", language, "vendor.acme.lamp@1.0")
	}
	testkit.Files{"hal/current.txt": run("-Lhash").Stdout, "hal/lamp/1.0/ILamp.hal": lamp10 + "// A comment.\n"}.Write(t, m.dir)
	if result := run("-Lgo"); result.Status != 1 {
		t.Errorf("a changed file: %+v", result)
	}
	testkit.Files{"go.mod": "module example.com/m\n"}.Write(t, m.dir)
	if result := m.try(halgen, "-rvendor.acme:hal", "-Lgo", "vendor.acme.lamp@1.1"); result.Status != 1 || !strings.Contains(result.Stderr, "froze it") {
		t.Errorf("a changed file that a later version needs: %+v", result)
	}
	testkit.Files{"hal/current.txt": m.read("hal/current.txt") + run("-Lhash").Stdout}.Write(t, m.dir)
	if result := run("-Lgo"); result.Status != 0 {
		t.Fatalf("with its new hash: %+v", result)
	}
	testkit.Contains(t, m.read("vendor.acme.lamp/v1_0/ILamp.hal.go"), fmt.Sprintf("%x", sha256.Sum256([]byte(lamp10+"// A comment.\n"))))
}

func TestScaffoldBuildsAndBoots(t *testing.T) {
	t.Parallel()
	halgen, m := testkit.Program(t, "./cmd/halgen"), newModule(t)
	lampFiles.Write(t, m.dir)
	scaffold := []string{"-rvendor.acme:hal", "-Lgo-impl", "-o", "out", "vendor.acme.lamp@1.1"}
	const program = "out/root/vendor/bin/hw/vendor.acme.lamp@1.1-service"
	testkit.Contains(t, m.do(halgen, scaffold...), "CGO_ENABLED=0 go build -o "+program+" ./out/cmd/lamp-service")

	// The author's edits survive another run, and generated code comes back.
	edited := m.read("out/cmd/lamp-service/ilamp.go") + "\n// Edited.\n"
	testkit.Files{"out/cmd/lamp-service/ilamp.go": edited}.Write(t, m.dir)
	testkit.Contains(t, m.do(halgen, scaffold...), "kept out/cmd/lamp-service/ilamp.go")
	testkit.Contains(t, m.read("out/cmd/lamp-service/ilamp.go"), "// Edited.")
	testkit.Must(t, os.RemoveAll(filepath.Join(m.dir, "out/vendor.acme.lamp")))
	m.do("go", "generate", "./...")
	m.do("go", "vet", "./...")
	testkit.Contains(t, m.do("go", "test", "-v", "./out/cmd/..."), "--- PASS: TestILamp")
	m.do("go", "build", "-o", program, "./out/cmd/lamp-service")

	in := testkit.Boot(t, testkit.Setup{Root: filepath.Join(m.dir, "out/root")})
	in.Do("check", "--root", filepath.Join(m.dir, "out/root"))
	const older, newer = "vendor.acme.lamp@1.0::ILamp", "vendor.acme.lamp@1.1::ILamp/default"
	for _, c := range []struct {
		args   []string
		status int
		output string
	}{
		{[]string{older, "interfaceDescriptor"}, 0, `{"descriptor":"vendor.acme.lamp@1.1::ILamp"}` + "\n"},
		{[]string{newer, "dim", "-5"}, 1, "dim is not implemented"},
		{[]string{newer, "dim", "-5", "-r", "vendor.acme:" + m.dir + "/hal"}, 1, "dim is not implemented"},
		{[]string{newer, "dim", "--timeout", "1m", "-5"}, 1, "dim is not implemented"},
		{[]string{newer, "name", "-rvendor.acme:/nowhere"}, 1, "/nowhere/lamp/1.1/ILamp.hal"},
		{[]string{newer, "dim", "-rw"}, 2, `found "-rw"`},
		{[]string{newer, "dim", "--", "--timeout"}, 2, `found "--timeout"`},
		{[]string{"--", newer, "dim", "-r"}, 2, `found "-r"`},
		{[]string{newer, "name", "--timeout"}, 2, "needs an argument"},
		{[]string{newer, "name", "--timeout=0"}, 2, "longer than 0"},
		{[]string{"-rvendor.acme:/nowhere", newer, "name"}, 1, "/nowhere/lamp/1.1/ILamp.hal"},
		{[]string{newer, "dim", "much"}, 2, "argument by: expected a value of int32_t"},
		{[]string{newer}, 0, "watch(ILampCallback callback)\ndim(int32_t by) generates (int32_t level)\nname() generates (string name)\n"},
		{nil, 2, "name a HAL"},
		{[]string{newer, "watch", "print", "--wait=-1s"}, 2, "cannot be negative"},
		{[]string{older + "/other", "ping"}, 1, "manifest"},
		{[]string{"android.hidl.manager@1.0::IServiceManager", "getTransport", older, "default"}, 0, `{"transport":"HWBINDER"}`},
	} {
		result := in.Try(append([]string{"call"}, c.args...)...)
		if result.Status != c.status {
			t.Errorf("%q: %+v", c.args, result)
		}
		testkit.Contains(t, result.Stdout+result.Stderr, c.output)
	}
}

func TestScaffoldBuildsAsAPassthroughLibrary(t *testing.T) {
	t.Parallel()
	testkit.NeedTool(t, "gcc", "gcc")
	m := newModule(t)
	lampFiles.Write(t, m.dir)
	testkit.Files{"client/main.go": `package main

import (
	"context"
	"fmt"

	"github.com/halinit/halinit/hal/passthrough"
)

func main() {
	lamp, err := passthrough.Load(context.Background(), "vendor.acme.lamp@1.0::ILamp", "default")
	if err != nil {
		panic(err)
	}
	fmt.Println(lamp.InterfaceDescriptor(context.Background()))
}
`}.Write(t, m.dir)
	m.do(testkit.Program(t, "./cmd/halgen"), "-rvendor.acme:hal", "-Lgo-impl", "vendor.acme.lamp@1.0")
	_, build, _ := strings.Cut(m.read("cmd/lamp-service/main.go"), "//\tgo build ")
	build, _, _ = strings.Cut(build, "\n")
	m.do("go", append([]string{"build", "-C", "cmd/lamp-service"}, strings.Fields(build)...)...)
	output := m.do("env", "HALINIT_ROOT="+m.dir+"/root", "HALINIT_RUNTIME_DIR="+m.dir+"/run", "go", "run", "./client")
	testkit.Contains(t, output, "vendor.acme.lamp@1.0::ILamp <nil>")
}

func TestScaffoldServesNoCallback(t *testing.T) {
	t.Parallel()
	m := newModule(t)
	lampFiles.Write(t, m.dir)
	m.do(testkit.Program(t, "./cmd/halgen"), "-rvendor.acme:hal", "-Lgo-impl", "vendor.acme.lamp@1.0")
	const want = `service vendor.lamp-hal-1-0 /vendor/bin/hw/vendor.acme.lamp@1.0-service
    interface vendor.acme.lamp@1.0::ILamp default
    class hal
`
	testkit.Contains(t, m.read("root/vendor/etc/init/vendor.acme.lamp@1.0-service.rc"), want)
}

func TestScaffoldServesNoLaterVersionOfACallback(t *testing.T) {
	t.Parallel()
	m := newModule(t)
	lampFiles.Write(t, m.dir)
	testkit.Files{"hal/lamp/1.1/ILampCallback.hal": `package vendor.acme.lamp@1.1;
import @1.0::ILampCallback;
interface ILampCallback extends @1.0::ILampCallback { oneway renamed(); };`}.Write(t, m.dir)
	m.do(testkit.Program(t, "./cmd/halgen"), "-rvendor.acme:hal", "-Lgo-impl", "vendor.acme.lamp@1.1")
	if rc := m.read("root/vendor/etc/init/vendor.acme.lamp@1.1-service.rc"); strings.Contains(rc, "ILampCallback") {
		t.Errorf("the callback is a service:\n%s", rc)
	}
}

func TestScaffoldLeavesAnotherVersionsProgramAlone(t *testing.T) {
	t.Parallel()
	halgen, m := testkit.Program(t, "./cmd/halgen"), newModule(t)
	lampFiles.Write(t, m.dir)
	m.do(halgen, "-rvendor.acme:hal", "-Lgo-impl", "vendor.acme.lamp@1.0")
	result := m.try(halgen, "-rvendor.acme:hal", "-Lgo-impl", "vendor.acme.lamp@1.1")
	testkit.Contains(t, result.Stderr, "cmd/lamp-service/main.go exists, and does not serve vendor.acme.lamp@1.1")
	if rcFiles, _ := filepath.Glob(filepath.Join(m.dir, "root/vendor/etc/init/*")); result.Status != 1 || len(rcFiles) != 1 {
		t.Errorf("status %d, and the root has %q", result.Status, rcFiles)
	}
}
