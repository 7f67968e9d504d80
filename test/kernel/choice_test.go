// Package kernel tests a real halinit on the kernel's binder. Most of it runs
// only under "make test-kernel".
package kernel

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/kernel"
	"github.com/halinit/halinit/internal/testkit"
)

// freeDevice returns the test's binder device once the last manager has left it.
// The kernel notices that a moment after the process has ended.
func freeDevice(t *testing.T) string {
	t.Helper()
	device := testkit.BinderDevice(t)
	testkit.Eventually(t, "the last manager to leave "+device, func() bool {
		client, err := kernel.Open(t.Context(), device, driver.Config{})
		if err == nil {
			testkit.Must(t, client.Close())
		}
		return errors.Is(err, hwbinder.ErrDeadObject)
	})
	return device
}

func transport(name, device string) []string {
	return []string{"--transport", name, "--binder-device", device}
}

// checkDriver makes sure that clients are sent to that device, or to none, and find the manager there.
func checkDriver(t *testing.T, in *testkit.Instance, device string) {
	t.Helper()
	got, err := in.Runtime.Transport()
	if err != nil || got.Device != device {
		t.Fatalf("the transport is %q (error: %v), want device %q", got, err, device)
	}
	testkit.Contains(t, in.Do("lshal"), "android.hidl.manager@1.2::IServiceManager/default")
}

func checkRefusal(t *testing.T, setup testkit.Setup, advice ...string) {
	t.Helper()
	in := testkit.Start(t, setup)
	if status := in.Wait(); status != 1 {
		t.Errorf("halinit exited with %d, want 1", status)
	}
	testkit.Contains(t, in.Stderr.String(), advice...)
}

func TestWithoutADevice(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "hwbinder")
	checkDriver(t, testkit.Boot(t, testkit.Setup{Args: transport("auto", missing)}), "")
	checkRefusal(t, testkit.Setup{Args: transport("kernel", missing)}, missing, "modprobe binder_linux", "--transport user")
}

func TestAutoTakesOnlyAFreeDevice(t *testing.T) {
	device := freeDevice(t)
	checkDriver(t, testkit.Boot(t, testkit.Setup{Root: testkit.TempDir(t), Args: transport("auto", device)}), "")
	checkDriver(t, testkit.Boot(t, testkit.Setup{Args: transport("user", device)}), "")

	first := testkit.Boot(t, testkit.Setup{Args: transport("auto", device)})
	checkDriver(t, testkit.Boot(t, testkit.Setup{Args: transport("auto", device)}), "")
	checkRefusal(t, testkit.Setup{Args: transport("kernel", device)}, "another service manager is running on "+device)
	checkDriver(t, first, device)

	if status := first.Stop(); status != 0 {
		t.Errorf("halinit exited with %d", status)
	}
	checkDriver(t, testkit.Boot(t, testkit.Setup{Args: transport("auto", freeDevice(t))}), device)
}

// PID 1 sees no /dev/hwbinder here, as with binderfs mounted elsewhere.
func TestPID1OnADeviceByAnotherName(t *testing.T) {
	var node unix.Stat_t
	testkit.Must(t, unix.Stat(freeDevice(t), &node))
	other := filepath.Join(testkit.TempDir(t), "my binder")
	testkit.Must(t, unix.Mknod(other, unix.S_IFCHR, int(node.Rdev)))
	testkit.Must(t, os.Chmod(other, 0o666))
	in := testkit.Boot(t, testkit.Setup{PID1: true, Root: testkit.ExampleRoot(t), Args: transport("kernel", other)})
	checkDriver(t, in, other)
	if got := in.Do("call", fregName, "getReg1"); !strings.Contains(got, "97") {
		t.Errorf("getReg1 returned %s", got)
	}
}
