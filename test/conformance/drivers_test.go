package conformance

import (
	"flag"
	"os/exec"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/trapped"
)

// emulatedView ends the name of a second runtime folder, which leads to the emulated device.
const emulatedView = "-emulated"

// drivers says what a domain's processes use.
type drivers struct {
	// device is for all of them. Without one the manager and the test use the userspace driver.
	device string
	// emulateEvery then puts the first peer on the emulated device, and every nth after it.
	emulateEvery int
}

func (d drivers) bridges() bool { return d.emulateEvery > 0 }

// onEachDriver runs a test over each driver and each mix. Every pool has the default size.
func onEachDriver(t *testing.T, test func(*domain)) {
	t.Helper()
	onEachDriverWithPools(t, 0, test)
}

// onEachDriverWithPools sets the size of the manager's pool and the test's own.
func onEachDriverWithPools(t *testing.T, handlers int, test func(*domain)) {
	t.Helper()
	if *deviceFlag != "" {
		t.Run("emulated", func(t *testing.T) { test(newDomain(t, drivers{device: *deviceFlag}, handlers)) })
		return
	}
	t.Run("user", func(t *testing.T) { test(newDomain(t, drivers{}, handlers)) })
	t.Run("mixed", func(t *testing.T) { test(newDomain(t, drivers{emulateEvery: 2}, handlers)) })
	t.Run("bridged", func(t *testing.T) { test(newDomain(t, drivers{emulateEvery: 1}, handlers)) })
	t.Run("kernel", func(t *testing.T) { test(newDomain(t, drivers{device: testkit.BinderDevice(t)}, handlers)) })
}

// The test's own process is part of each domain, so the whole suite runs again with its ioctls trapped.
func TestAllOnTheEmulatedDevice(t *testing.T) {
	if *deviceFlag != "" {
		t.Skip("this is that run")
	}
	dir := trapped.Serve(t)
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.v", "-device", trapped.Device(dir, "binder"), "-test.run", *emulatedFlag)
	out, err := trapped.Under(dir, cmd).CombinedOutput()
	if err != nil || !strings.Contains(string(out), "/emulated (") {
		t.Errorf("%v:\n%s", err, out)
	}
}

var emulatedFlag = flag.String("emulated", "", "the tests for TestAllOnTheEmulatedDevice to run, as for -test.run")
