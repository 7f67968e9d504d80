package container_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/manual"
)

const enterNamespaces = "exec unshare --mount --net --pid --fork --kill-child --mount-proc bash"

// privatePodman makes a shell in those namespaces keep podman's images, locks and
// cgroups to itself. Its containers share the shell's network, and need no firewall.
// busybox stands in for the image of that name, so that nothing is fetched.
const privatePodman = `
for dir in /run /var/lib /var/cache /dev/shm; do mount -t tmpfs tmpfs $dir; done
busybox ip link set lo up
podman() {
	[ $1 != run ] || set -- run --network host --cgroups no-conmon --cgroup-parent . "${@:2}"
	DISABLE_HC_SYSTEMD=true command podman --storage-driver vfs --cgroup-manager cgroupfs --events-backend none --network-config-dir /run/net "$@"
}
trap 'podman rm --all --force --time 0' EXIT
install -D "$(command -v busybox)" /run/image/bin/busybox
ln -s busybox /run/image/bin/sh
tar -C /run/image -c . | podman import --quiet --change ENV=PATH=/usr/bin:/bin - docker.io/library/busybox`

func block(language, text string) string { return "```" + language + "\n" + text + "\n```\n" }

// followWithPodman follows a page where podman can run a container that has no halinit in it.
func followWithPodman(t *testing.T, page string, env ...string) {
	t.Helper()
	testkit.NeedNamespaces(t)
	testkit.NeedTool(t, "podman", "podman")
	testkit.NeedTool(t, "busybox", "busybox-static")
	probe := exec.CommandContext(t.Context(), testkit.NeedTool(t, "bash", "bash"), "-c",
		enterNamespaces+` -ec "$0"`, privatePodman+"\npodman run --rm docker.io/library/busybox busybox true")
	if result := testkit.Run(t, probe); result.Status != 0 {
		t.Skipf("podman cannot run a container here:\n%s", result.Stderr)
	}
	manual.Follow(t, block("sh", enterNamespaces)+block("sh", privatePodman)+page,
		manual.Reader{Dir: testkit.TempDir(t), Env: env, Podman: true})
}

func TestTheGuidesImageUnderPodman(t *testing.T) {
	t.Parallel()
	bin := filepath.Dir(testkit.Program(t, "./cmd/halinit"))
	followWithPodman(t, manual.Read(t, "docs/container.md")+block("console", `$ podman run --rm app sh -c 'exit 7' 2>/dev/null; echo $?
7
$ podman image inspect --format '{{.HealthCheck.Test}}' app
[CMD halinit health]`), "PATH="+bin+":"+os.Getenv("PATH"))
}

// checkImageUnderPodman runs the packaged image, and one that is built on it.
func checkImageUnderPodman(t *testing.T, dist string) {
	followWithPodman(t, block("sh", `
podman load -i "$DIST"/halinit-*-`+runtime.GOARCH+`.oci.tar
image=halinit:$(cd "$DIST" && ls halinit_*_amd64.deb | cut -d_ -f2)
printf 'service watcher halinit watchprops\non boot\n setprop greeting hello\n' > app.rc
printf 'FROM %s\nCOPY app.rc /etc/init/\n' $image > Dockerfile
podman build --pull-never -t app .
podman run -d --name app app`)+block("console varies", `$ podman run --rm --pull never $image -- getprop sys.boot_completed
1
$ podman exec app halinit health
healthy
$ podman exec app getprop greeting
hello`)+block("console", `$ podman stop app && podman wait app
app
0`), "DIST="+dist)
}
