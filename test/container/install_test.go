package container_test

import (
	"crypto/sha256"
	"debug/elf"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/manual"
)

const maxBinarySize = 16 << 20

// shell runs a script in dir, away from any instance of the machine's own.
func shell(t *testing.T, dir, script string, env ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	private := testkit.TempDir(t)
	cmd.Dir = dir
	cmd.Env = slices.Concat(os.Environ(), []string{"HALINIT_RUNTIME_DIR=" + private + "/run", "HALINIT_STATE_DIR=" + private + "/state"}, env)
	result := testkit.Run(t, cmd)
	if result.Status != 0 {
		t.Fatalf("status %d from:\n%s\n%s%s", result.Status, script, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

// origin makes a repository of the checkout's files as they are, and returns its URL.
func origin(t *testing.T) string {
	t.Helper()
	testkit.NeedTool(t, "git", "git")
	dir := testkit.TempDir(t)
	shell(t, dir, `
		git init -q --bare origin
		git() { command git -C "$MODULE" --git-dir="$PWD/origin" --work-tree=. -c user.name=test -c user.email=test@example.invalid "$@"; }
		git add --all
		git commit -qm checkout`, "MODULE="+testkit.Module(t))
	return "file://" + dir + "/origin"
}

// useInstallation boots an rc file, then builds a HAL in a module of its own and calls it.
func useInstallation(t *testing.T, bin, source string) {
	t.Helper()
	dir := testkit.Files{
		"web.rc": "on boot\n    setprop greeting hello\nservice web sleep 600\n",
		"interfaces/adder/1.0/IAdder.hal": `package vendor.acme.adder@1.0;
			interface IAdder { add(int32_t a, int32_t b) generates (int32_t sum); };`,
		"root/etc/init/adder.rc": `service adder /adder
			interface vendor.acme.adder@1.0::IAdder default
			disabled
			oneshot`,
		"main.go": `package main
			import (
				"context"
				"errors"
				"log"

				adder "example.com/adder/vendor.acme.adder/v1_0"
				"github.com/halinit/halinit/hal"
			)
			type impl struct{}
			func (impl) Add(_ context.Context, a, b int32) (int32, error) { return a + b, nil }
			func main() {
				ctx := context.Background()
				if err := errors.Join(adder.RegisterLazyIAdder(ctx, "default", impl{}), hal.Serve(ctx)); err != nil {
					log.Fatal(err)
				}
			}`,
	}.Tree(t)
	out := shell(t, dir, `
		for program in halinit halgen; do $program --version | grep -q "^$program [0-9]"; done
		halinit run --transport user web.rc -- sh -ec 'halinit start web; halinit getprop greeting; halinit health'
		go mod init example.com/adder
		go mod edit -replace "github.com/halinit/halinit=$SOURCE"
		halgen -r vendor.acme:interfaces -L go -o . vendor.acme.adder@1.0
		go mod tidy
		CGO_ENABLED=0 go build -trimpath -o root/adder
		halinit run --root root -- halinit call vendor.acme.adder@1.0::IAdder/default add 40 2`,
		"PATH="+bin+":"+os.Getenv("PATH"), "SOURCE="+source)
	testkit.Contains(t, out, "hello\nhealthy\n", `{"sum":42}`)
}

func TestInstallation(t *testing.T) {
	testkit.NeedTool(t, "make", "make")
	testkit.NeedTool(t, "dpkg-deb", "dpkg")
	dir, bin := testkit.TempDir(t), testkit.TempDir(t)
	manual.Follow(t, manual.Read(t, "docs/install.md"), manual.Reader{
		Dir: dir, Env: []string{"URL=" + origin(t), "GOBIN=" + bin, "PATH=" + bin + ":" + os.Getenv("PATH")},
	})
	source := filepath.Join(dir, "halinit")
	dist := filepath.Join(source, "dist")
	shell(t, dist, "sha256sum --check SHA256SUMS")

	for name, check := range map[string]func(*testing.T){
		"git URL":            func(t *testing.T) { useInstallation(t, bin, source) },
		"tarballs":           func(t *testing.T) { checkTarballs(t, dist, source) },
		"deb":                func(t *testing.T) { checkDeb(t, dist, source) },
		"image under runc":   func(t *testing.T) { checkImage(t, dist) },
		"image under podman": func(t *testing.T) { checkImageUnderPodman(t, dist) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			check(t)
		})
	}
}

// usePackage tries all that a package has put below prefix.
func usePackage(t *testing.T, prefix, source string) {
	t.Helper()
	faults, err := manual.LinkFaults(os.DirFS(prefix + "/share/doc/halinit"))
	testkit.Must(t, err)
	for _, fault := range faults {
		t.Error(fault)
	}
	// The unit names no folder, so that it serves under either prefix.
	shell(t, prefix, `
		for link in getprop setprop start stop lshal; do bin/$link --help | grep -q "halinit $link"; done
		test -x bin/halinit-lsp
		grep -q '^ExecStart=halinit ' lib/systemd/system/halinit.service
		grep -q __start_halinit share/bash-completion/completions/halinit`)
	useInstallation(t, prefix+"/bin", source)
}

func checkTarballs(t *testing.T, dist, source string) {
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		dir := testkit.TempDir(t)
		shell(t, dir, "tar -xz --strip-components=1 -f "+dist+"/halinit-*-linux-"+arch+".tar.gz")
		path := filepath.Join(dir, "bin", "halinit")
		info, err := os.Stat(path)
		testkit.Must(t, err)
		if info.Size() >= maxBinarySize {
			t.Errorf("%s: halinit has %d bytes, want under %d", arch, info.Size(), maxBinarySize)
		}
		binary, err := elf.Open(path)
		testkit.Must(t, err)
		dynamic := slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP })
		if binary.Machine != machine || dynamic {
			t.Errorf("%s: machine %v, dynamic %v; want a static binary for %v", arch, binary.Machine, dynamic, machine)
		}
		testkit.Must(t, binary.Close())
		if arch == runtime.GOARCH {
			usePackage(t, dir, source)
		}
	}
}

func checkDeb(t *testing.T, dist, source string) {
	testkit.NeedRoot(t)
	root := testkit.Files{"var/lib/dpkg/status": ""}.Tree(t)
	shell(t, root, `dpkg --root="$PWD" --log=/dev/null --install `+dist+"/halinit_*_"+runtime.GOARCH+".deb")
	usePackage(t, root+"/usr", source)
}

// descriptor points to a blob of an OCI image.
type descriptor struct {
	Digest string
	Size   int
}

func checkImage(t *testing.T, dist string) {
	layout, rootfs := testkit.TempDir(t), testkit.TempDir(t)
	shell(t, layout, "tar -xf "+dist+"/halinit-*-"+runtime.GOARCH+".oci.tar")
	path := func(d descriptor) string {
		return filepath.Join(layout, "blobs", strings.Replace(d.Digest, ":", "/", 1))
	}
	blob := func(d descriptor) []byte {
		data, err := os.ReadFile(path(d))
		testkit.Must(t, err)
		if digest := fmt.Sprintf("sha256:%x", sha256.Sum256(data)); digest != d.Digest || len(data) != d.Size {
			t.Fatalf("a blob has digest %s and %d bytes, but is listed as %+v", digest, len(data), d)
		}
		return data
	}

	var index struct{ Manifests []descriptor }
	var manifest struct {
		Config descriptor
		Layers []descriptor
	}
	var image struct {
		Config struct{ Entrypoint, Env []string }
	}
	text, err := os.ReadFile(filepath.Join(layout, "index.json"))
	testkit.Must(t, err)
	testkit.Must(t, json.Unmarshal(text, &index))
	testkit.Must(t, json.Unmarshal(blob(index.Manifests[0]), &manifest))
	testkit.Must(t, json.Unmarshal(blob(manifest.Config), &image))
	for _, layer := range manifest.Layers {
		blob(layer)
		shell(t, rootfs, "tar -xzf "+path(layer))
	}

	testkit.Files{"etc/init/app.rc": "service watcher halinit watchprops\n"}.Write(t, rootfs)
	c := startContainer(t, rootfs, image.Config.Env, image.Config.Entrypoint...)
	c.waitForBoot()
	c.exec("", "start", "watcher")
	c.exec("healthy\n", "halinit", "health")
	c.stop()
}
