// Package examples tests the example HALs, and the four ways to reach a HAL, in the tree that "make root" builds.
package examples

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	radio "github.com/halinit/halinit/examples/hals/broadcastradio/android.hardware.broadcastradio/v2_0"
	v10 "github.com/halinit/halinit/examples/hals/wifi/supplicant/android.hardware.wifi.supplicant/v1_0"
	v11 "github.com/halinit/halinit/examples/hals/wifi/supplicant/android.hardware.wifi.supplicant/v1_1"
	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

type device struct {
	*testkit.Instance
	t    *testing.T
	root string
}

func boot(t *testing.T, root string) device {
	t.Helper()
	return device{testkit.Boot(t, testkit.Setup{Root: root}), t, root}
}

func (d device) try(client string, args ...string) testkit.Result {
	d.t.Helper()
	return testkit.Run(d.t, d.Command(filepath.Join(d.root, "system/bin", client), args...))
}

func (d device) expectOutput(client, want string) {
	d.t.Helper()
	if got := d.try(client); got.Stdout != want || got.Status != 0 {
		d.t.Errorf("%s: status %d\n%s%swant:\n%s", client, got.Status, got.Stdout, got.Stderr, want)
	}
}

// join makes the test's own process a client.
func (d device) join() context.Context {
	d.t.Setenv(rundir.EnvVar, string(d.Runtime))
	ctx, cancel := context.WithTimeout(d.t.Context(), testkit.Patience)
	d.t.Cleanup(cancel)
	return ctx
}

func expectFile(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); string(got) != want {
		t.Errorf("%s holds %q, %v; want %q", path, got, err, want)
	}
}

func TestUsb(t *testing.T) {
	d := boot(t, testkit.ExampleRoot(t))
	d.expectOutput("usb_test", "port0: data DEVICE, power SINK\nport0: switched its DATA_ROLE\nport0: data HOST, power SINK\n")
	expectFile(t, d.root+"/sys/class/typec/port0/data_role", "host\n")
	testkit.Contains(t, d.try("usb_test", "../typec/port0").Stderr, "INVALID_ARGUMENT")
}

type silentListener struct{}

func (silentListener) OnTuneFailed(context.Context, radio.Result, radio.ProgramSelector) error {
	return nil
}

func (silentListener) OnCurrentProgramInfoChanged(context.Context, radio.ProgramInfo) error {
	return nil
}

func TestBroadcastRadio(t *testing.T) {
	d := boot(t, testkit.ExampleRoot(t))
	d.expectOutput("broadcastradio_test", "amfm (FM tuner): Jazz at 88100 kHz\ndab (DAB tuner): Local at 174928 kHz\n")

	ctx := d.join()
	tuner, err := radio.GetIBroadcastRadio(ctx, "amfm")
	testkit.Must(t, err)
	_, session, err := tuner.OpenSession(ctx, radio.NewITunerCallback(silentListener{}))
	testkit.Must(t, err)
	last := radio.ProgramSelector{PrimaryId: radio.ProgramIdentifier{Type: uint32(radio.IdentifierTypeAmfmFrequency), Value: 101300}}
	if result, err := session.Tune(ctx, last); result != radio.ResultOk || err != nil {
		t.Errorf("tune: %v, %v", result, err)
	}
	d.expectOutput("broadcastradio_test", "amfm (FM tuner): Jazz at 88100 kHz\ndab (DAB tuner): National at 225648 kHz\n")
	if result, err := session.Tune(ctx, last); result != radio.ResultInvalidState || err != nil {
		t.Errorf("tune in a session that another has replaced: %v, %v", result, err)
	}
}

func TestSupplicantStartsForEachClient(t *testing.T) {
	d := boot(t, testkit.ExampleRoot(t))
	if state := d.Do("getprop", "init.svc.wpa_supplicant"); state != "" {
		t.Errorf("before its first client it is %s", state)
	}
	for range 2 {
		d.expectOutput("supplicant_test", "1.0: the debug level is INFO\n1.1: added wlan0\n1.1: it has terminated\n")
	}
	d.WaitProp("init.svc.wpa_supplicant", "stopped")
}

func TestSupplicantHasAndroidsCodesAndItsSocket(t *testing.T) {
	d := boot(t, testkit.ExampleRoot(t))
	ctx := d.join()
	supplicant, err := v11.GetISupplicant(ctx, "default")
	testkit.Must(t, err)

	control, err := net.DialUnix("unixgram",
		&net.UnixAddr{Name: fmt.Sprint("@halinit-test-", os.Getpid())}, &net.UnixAddr{Name: d.root + "/dev/socket/wpa_wlan0"})
	testkit.Must(t, err)
	defer control.Close()
	testkit.Must(t, control.SetDeadline(time.Now().Add(testkit.Patience)))
	fmt.Fprint(control, "PING")
	var pong string
	if _, err := fmt.Fscan(bufio.NewReader(control), &pong); pong != "PONG" {
		t.Errorf("the socket answered %q, %v", pong, err)
	}

	const getDebugLevel, addInterface, terminate = 5, 9, 11
	reply, err := supplicant.Binder().Call(ctx, getDebugLevel, hwbinder.NewRequest(v10.ISupplicantDescriptor))
	testkit.Must(t, err)
	testkit.Must(t, reply.ReadOK())
	if level := reply.ReadUint32(); level != 3 || reply.Err() != nil {
		t.Errorf("code 5 gave %d, %v", level, reply.Err())
	}

	wlan0 := v10.ISupplicantIfaceInfo{Name: "wlan0"}
	request := hwbinder.NewRequest(v11.ISupplicantDescriptor)
	wlan0.MarshalHIDL(request.WriteBuffer(24))
	_, err = supplicant.Binder().Call(ctx, addInterface, request)
	testkit.Must(t, err)
	_, iface, err := supplicant.GetInterface(ctx, wlan0)
	if err != nil || iface == nil {
		t.Fatalf("code 9 added nothing: %v", err)
	}
	_, err = supplicant.RemoveInterface(ctx, wlan0)
	testkit.Must(t, err)
	if status, _, err := iface.GetName(ctx); status.Code != v10.SupplicantStatusCodeFailureIfaceInvalid {
		t.Errorf("a removed interface answers %v, %v", status, err)
	}

	testkit.Must(t, supplicant.Binder().Send(ctx, terminate, hwbinder.NewRequest(v11.ISupplicantDescriptor)))
	d.WaitProp("init.svc.wpa_supplicant", "stopped")
}

const (
	lightService  = "/vendor/bin/hw/android.hardware.light@2.0-service"
	lightLibrary  = "/vendor/lib64/hw/android.hardware.light@2.0-impl.so"
	lightRC       = "/vendor/etc/init/android.hardware.light@2.0-service.rc"
	lightManifest = "/vendor/etc/vintf/manifest/android.hardware.light@2.0-service.xml"
)

func lightRoot(t *testing.T) string {
	t.Helper()
	testkit.NeedTool(t, "gcc", "gcc")
	return testkit.ExampleRoot(t)
}

func (d device) expectBlink(where string) {
	d.t.Helper()
	d.expectOutput("light_test", "the HAL runs in "+where+"\nlights: [BACKLIGHT NOTIFICATIONS]\nthe notification light blinks green\n")
	expectFile(d.t, d.root+"/sys/class/leds/notifications/state", "#00ff00 on 500 ms, off 2000 ms\n")
}

func TestLegacyModuleLoadedDirectly(t *testing.T) {
	root := lightRoot(t)
	cmd := exec.CommandContext(t.Context(), root+"/system/bin/light_legacy_test")
	cmd.Env = []string{"HALINIT_ROOT=" + root, rundir.EnvVar + "=" + t.TempDir()}
	if result := testkit.Run(t, cmd); result.Status != 0 {
		t.Fatal(result.Stderr)
	}
	expectFile(t, root+"/sys/class/leds/backlight/state", "#ffffff\n")
}

func TestPassthroughInTheClient(t *testing.T) {
	root := lightRoot(t)
	testkit.Must(t, os.Remove(root+lightRC))
	manifest, err := os.ReadFile(root + lightManifest)
	testkit.Must(t, err)
	testkit.Files{lightManifest: strings.Replace(string(manifest), ">hwbinder", ` arch="64">passthrough`, 1)}.Write(t, root)
	d := boot(t, root)
	d.expectBlink("this process")
	testkit.Contains(t, d.Do("lshal"), "android.hardware.light@2.0::ILight/default", "passthrough")

	testkit.Must(t, os.Remove(root+lightLibrary))
	testkit.Contains(t, d.try("light_test").Stderr, root+"/vendor/lib64/hw: no android.hardware.light@2.0-impl*.so")
}

func TestPassthroughBehindAService(t *testing.T) {
	boot(t, lightRoot(t)).expectBlink("a service")
}

func TestPassthroughLinkedIntoAService(t *testing.T) {
	root := lightRoot(t)
	testkit.Must(t, os.Remove(root+lightLibrary))
	testkit.Must(t, os.Rename(testkit.Program(t, "./examples/hals/light/impl"), root+lightService))
	boot(t, root).expectBlink("a service")
}

func TestLightIsLeftOutWithoutACompiler(t *testing.T) {
	testkit.NeedTool(t, "go", "golang")
	root := t.TempDir()
	cmd := exec.CommandContext(t.Context(), "sh", "examples/hals/light/install.sh", root)
	cmd.Dir, cmd.Env = testkit.Module(t), append(os.Environ(), "CC=no-such-compiler")
	result := testkit.Run(t, cmd)
	testkit.Contains(t, result.Stdout, "leaving out the light HAL", "no-such-compiler")
	if installed, _ := os.ReadDir(root); result.Status != 0 || len(installed) > 0 {
		t.Errorf("status %d, installed %v", result.Status, installed)
	}
}

func TestTheTreeHoldsAllThatLightNeeds(t *testing.T) {
	testkit.NeedRoot(t)
	root := lightRoot(t)
	cmd := exec.CommandContext(t.Context(), "/system/bin/light_legacy_test")
	cmd.Dir, cmd.Env, cmd.SysProcAttr = "/", []string{}, &syscall.SysProcAttr{Chroot: root}
	if result := testkit.Run(t, cmd); result.Status != 0 {
		t.Fatal(result.Stderr)
	}
	expectFile(t, root+"/sys/class/leds/backlight/state", "#ffffff\n")
}
