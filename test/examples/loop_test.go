package examples

// This file tests call, trace and mock on the examples.

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hal/haltest"
	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/everything"
	echo "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_1"
)

const (
	irName    = "android.hardware.ir@1.0::IConsumerIr"
	usbName   = "android.hardware.usb@1.0::IUsb"
	radioName = "android.hardware.broadcastradio@2.0::IBroadcastRadio"
)

// background is a command that runs until it is interrupted.
type background struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr testkit.Buffer
}

// begin returns once the command has said that it is ready.
func begin(t *testing.T, cmd *exec.Cmd, ready string) *background {
	b := &background{t: t, cmd: cmd}
	cmd.Stdout, cmd.Stderr = &b.stdout, &b.stderr
	testkit.Must(t, cmd.Start())
	t.Cleanup(func() {
		_, _ = cmd.Process.Kill(), cmd.Wait() // It has usually ended.
		if t.Failed() {
			t.Logf("%s:\n%s%s", cmd, &b.stdout, &b.stderr)
		}
	})
	b.await(ready)
	return b
}

func (b *background) await(text string) {
	testkit.Eventually(b.t, text, func() bool { return strings.Contains(b.stdout.String()+b.stderr.String(), text) })
}

func (b *background) interrupt() string {
	testkit.Must(b.t, b.cmd.Process.Signal(os.Interrupt))
	testkit.Must(b.t, b.cmd.Wait())
	return b.stdout.String()
}

func (d device) trace(args ...string) *background {
	return begin(d.t, d.Command(d.Binary, append([]string{"trace"}, args...)...), "tracing")
}

type traced struct {
	Caller, Server              int
	Interface, Instance, Method string
	Args, Results               json.RawMessage
}

func parseTrace(t *testing.T, text string) (calls []traced) {
	for line := range strings.Lines(text) {
		calls = append(calls, traced{})
		testkit.Must(t, json.Unmarshal([]byte(line), &calls[len(calls)-1]))
	}
	return calls
}

func TestSensors(t *testing.T) {
	t.Parallel()
	boot(t, testkit.ExampleRoot(t)).expectOutput("sensors_test", "100 events, on average [0.12 -0.25 9.81] m/s²\n")
}

func TestTraceShowsCallsSessionsAndCallbacks(t *testing.T) {
	t.Parallel()
	d := boot(t, testkit.ExampleRoot(t))
	d.Do("call", irName, "ping") // It runs before the tracers come.
	all, dab, text := d.trace("--json"), d.trace("--json", radioName+"/dab"), d.trace(irName)
	client := d.Command(d.Binary, "call", irName, "transmit", "38000", "[9000,4500]")
	testkit.Run(t, client)
	d.try("broadcastradio_test")
	all.await("ITunerCallback")
	d.try("freg_test") // It starts after they have.

	calls := parseTrace(t, all.interrupt())
	var hals struct {
		HALs []struct {
			Name string
			PID  int
		}
	}
	testkit.Must(t, json.Unmarshal([]byte(d.Do("lshal", "--json")), &hals))
	server := hals.HALs[slices.IndexFunc(hals.HALs, func(h struct {
		Name string
		PID  int
	}) bool {
		return h.Name == irName+"/default"
	})].PID
	want := traced{client.Process.Pid, server, irName, "default", "transmit", []byte(`{"carrierFreq":38000,"pattern":[9000,4500]}`), []byte(`{"success":true}`)}
	if fmt.Sprint(calls[0]) != fmt.Sprint(want) || calls[len(calls)-1].Method != "getReg1" {
		t.Errorf("got %s", &all.stdout)
	}

	var methods []string
	for _, call := range parseTrace(t, dab.interrupt()) {
		methods = append(methods, call.Instance+" "+call.Method)
	}
	if slices.Sort(methods); !slices.Equal(methods, []string{"dab getProperties", "dab onCurrentProgramInfoChanged", "dab openSession", "dab scan"}) {
		t.Errorf("for one instance: %q", methods)
	}
	lines := text.interrupt()
	testkit.Contains(t, lines, fmt.Sprintf(` %d > %d %s/default transmit %s = %s (`, want.Caller, server, irName, want.Args, want.Results))
	if strings.Count(lines, "\n") != 1 {
		t.Errorf("for one HAL:\n%s", lines)
	}
}

func TestTraceShowsProgramsInC(t *testing.T) {
	t.Parallel()
	const freg = "android.hardware.freg@1.0::IFreg"
	d := boot(t, testkit.ExampleRoot(t))
	client, root := filepath.Join(d.root, "system/bin/freg_c_test"), "-randroid.hardware:"+testkit.Module(t)+"/examples/hals"
	if _, err := os.Stat(client); err != nil {
		testkit.Missing(t, "needs a C compiler and a static C library (Debian: gcc, libc6-dev)")
	}
	d.Do("call", freg+"/c", "debug") // It runs before the tracers come.
	informed, bare := d.trace("--json", root), d.trace(freg+"/c")
	d.Do("exec", "--", client, "c", "default")
	d.Do("call", root, freg+"/c", "getReg1")

	var got []string
	for _, call := range parseTrace(t, informed.interrupt()) {
		got = append(got, fmt.Sprintf("%s %s %s", call.Instance, call.Method, call.Results))
	}
	if want := []string{`c getReg1 {"result":1}`, `default getReg1 {"result":97}`, `c getReg1 {"result":2}`}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	testkit.Contains(t, bare.interrupt(), freg+`/c code 1 {"data":"","buffers":""} = {"data":"000000000100000000000000",`)
}

func TestTraceDoubtsANameThatNothingHas(t *testing.T) {
	t.Parallel()
	tracer := boot(t, testkit.ExampleRoot(t)).trace(usbName+"Callback", "android.hardware.ir@1.0", irName+"/default", radioName+"/dap", "android.hardware.usb@1.1")
	want := "halinit: " + radioName + `/dap is neither declared nor running so far; did you mean "` + radioName + `/dab"?
halinit: android.hardware.usb@1.1 is neither declared nor running so far; did you mean "android.hardware.usb@1.0"?
halinit: tracing until interrupted
`
	if tracer.interrupt(); tracer.stderr.String() != want {
		t.Errorf("got %s", &tracer.stderr)
	}
}

func TestARecordingIsAMock(t *testing.T) {
	t.Parallel()
	d := boot(t, testkit.ExampleRoot(t))
	clients := []string{"ir_test", "usb_test", "broadcastradio_test", "freg_test"}
	tracer, outputs := d.trace("--json"), map[string]string{}
	for _, client := range clients {
		outputs[client] = d.try(client).Stdout
	}
	recording := testkit.Files{"calls.jsonl": tracer.interrupt()}.Tree(t) + "/calls.jsonl"

	var rc strings.Builder
	for i, name := range []string{irName + "/default", usbName + "/default", radioName + "/amfm", radioName + "/dab", "android.hardware.freg@1.0::IFreg/default"} {
		fmt.Fprintf(&rc, "service mock%d %s mock -r android.hardware:%s/examples/hals --replies %s %s\n    interface %s\n    disabled\n    oneshot\n",
			i, d.Binary, testkit.Module(t), recording, name, strings.Replace(name, "/", " ", 1))
	}
	mocked := device{testkit.Boot(t, testkit.Setup{RC: rc.String()}), t, d.root}
	mocked.Do("call", radioName+"/amfm", "ping") // With no manifest, only those that run are listed.
	mocked.Do("call", radioName+"/dab", "ping")
	for _, client := range slices.Backward(clients) {
		if outputs[client] == "" {
			t.Errorf("%s printed nothing", client)
		}
		mocked.expectOutput(client, outputs[client])
	}
	mocked.WaitOutput(`default getReg1 {} = {"result":`)
}

func TestAMockOfALongRecordingReplacesARunningHAL(t *testing.T) {
	t.Parallel()
	d := boot(t, testkit.ExampleRoot(t))
	d.Do("call", irName, "ping")
	replies := testkit.Files{"r": strings.Repeat(" ", 17<<20) + `{"method":"getCarrierFreqs","results":{"ranges":[{"min":7}]}}`}.Tree(t) + "/r"
	mock := begin(t, d.Command(d.Binary, "mock", "-randroid.hardware:"+testkit.Module(t)+"/examples/hals", "--replies", replies, irName), "serving")
	testkit.Contains(t, d.Do("call", irName, "getCarrierFreqs"), `"min":7,`)
	mock.interrupt()
	testkit.Contains(t, mock.stderr.String(), "halinit restart vendor.ir-hal-1-0\n")
	d.Do("restart", "vendor.ir-hal-1-0")
	testkit.Contains(t, d.Do("call", irName, "getCarrierFreqs"), `"success":true`)
}

func TestAMockIsLazyOnlyAsAOneshotService(t *testing.T) {
	t.Parallel()
	halinit := testkit.Program(t, "./cmd/halinit")
	service := func(name, options string) string {
		return fmt.Sprintf("service %s %s mock -r android.hardware:%s/examples/hals %s/%[1]s\n    interface %[4]s %[1]s\n    disabled\n%[5]s",
			name, halinit, testkit.Module(t), irName, options)
	}
	in := testkit.Boot(t, testkit.Setup{RC: service("steady", "") + service("lazy", "    oneshot\n"), Args: []string{"--prop", "ro.halinit.lazy_idle_ms=20"}})
	steady := in.Do("call", irName+"/steady", "getDebugInfo")
	for range 2 {
		testkit.Contains(t, in.Do("call", irName+"/lazy", "transmit", "1", "[]"), `{"success":false}`)
		in.WaitProp("init.svc.lazy", "stopped")
	}
	if now := in.Do("call", irName+"/steady", "getDebugInfo"); now != steady {
		t.Errorf("the other was %s, and is %s", steady, now)
	}

	replies := testkit.Files{"r": "\n" + `{"method":"transmit","results":{"success":3}}`}.Tree(t) + "/r"
	result := in.Try("mock", "-r", "android.hardware:"+testkit.Module(t)+"/examples/hals", "--replies", replies, irName)
	if testkit.Contains(t, result.Stderr, replies+":2: the results do not fit transmit("); result.Status != 1 {
		t.Errorf("a bad reply: %+v", result)
	}
}

func TestOnlyRootAndHalinitsUserMayTrace(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	in := testkit.Boot(t, testkit.Setup{})
	result := testkit.Run(t, testkit.AsUser(in.Command(in.Binary, "trace"), 4321))
	if testkit.Contains(t, result.Stderr, "uid 4321 may not trace"); result.Status != 1 {
		t.Errorf("%+v", result)
	}
	tracer := begin(t, in.Command(in.Binary, "trace"), "tracing")
	in.Stop()
	testkit.Must(t, tracer.cmd.Wait())
}

func TestATracerWhoseOutputIsStuckCanStillBeStopped(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{})
	reader, writer, err := os.Pipe()
	testkit.Must(t, err)
	defer reader.Close()
	tracer := in.Command(in.Binary, "trace", "android.hidl.manager@1.0")
	tracer.Stdout, tracer.Stderr = writer, writer
	testkit.Must(t, errors.Join(tracer.Start(), writer.Close()))
	_, err = reader.Read(make([]byte, 100)) // It has begun.
	testkit.Must(t, err)
	in.Do("call", "android.hidl.manager@1.0::IServiceManager", "listByInterface", strings.Repeat("\x01", 100_000)) // more than a pipe holds
	testkit.Signal(t, tracer.Process.Pid, syscall.SIGTERM)
	if err := tracer.Wait(); tracer.ProcessState.ExitCode() != 1 {
		t.Errorf("got %v", err)
	}
}

// handWritten is a server that does not describe itself.
type handWritten struct{ hwbinder.Handler }

func TestTraceOfAServerThatWasNotBuiltWithHalgen(t *testing.T) {
	t.Parallel()
	ctx, halinit := haltest.New(t), testkit.Program(t, "./cmd/halinit")
	command := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(ctx, halinit, args...)
		cmd.Env = []string{haltest.Env(ctx)}
		return cmd
	}
	testkit.Must(t, hal.Register(ctx, "other", base.AsIBase(hwbinder.NewBinder(handWritten{everything.Echo().Binder().Handler()}))))
	root, name := "-rhalinit.everything:"+filepath.Join(testkit.Module(t), "internal/testkit/everything"), echo.IEchoDescriptor+"/other"
	bare, informed := begin(t, command("trace", name), "tracing"), begin(t, command("trace", root, name), "tracing")
	stopped, killed := begin(t, command("trace"), "tracing"), begin(t, command("trace"), "tracing")
	testkit.Signal(t, stopped.cmd.Process.Pid, syscall.SIGSTOP)
	testkit.Run(t, command("call", root, name, "fail", "a\x1b[2J"))
	testkit.Must(t, killed.cmd.Process.Kill())
	testkit.Contains(t, testkit.Run(t, command("call", root, name, "point", `{"z":258}`)).Stdout, `"z":258`)

	testkit.Contains(t, bare.interrupt(), "@1.0::IEcho/other code 9 ", `failed: illegal argument: a\x1b[2J`, `"buffers":"00000000000000000201000000000000"`)
	testkit.Contains(t, bare.stderr.String(), "as bytes", "add -r")
	testkit.Contains(t, informed.interrupt(), `fail {"why":"a\u001b[2J"} failed: `, `point {"value":{"flat":{"x":0,"y":0},"z":258}} = {"value":`,
		"> "+strconv.Itoa(os.Getpid()))
}

func TestCallListsCompletesAndPrintsCallbacks(t *testing.T) {
	t.Parallel()
	d := boot(t, testkit.ExampleRoot(t))
	testkit.Contains(t, d.Do("call", usbName), "oneway setCallback(IUsbCallback callback)\n")
	testkit.Contains(t, d.Do("call", usbName, "switchRole", "--help"), "--wait")
	testkit.Contains(t, d.Do("__complete", "call", "android.hardware.u"), usbName+"/default\n:4")
	testkit.Contains(t, d.Do("__complete", "call", usbName, "sw"), "switchRole\toneway switchRole(string portName, PortRole role)\n:4")
	if got, want := d.Do("call", irName, "debug"), d.Do("lshal", "debug", irName); got != want || got == "" {
		t.Errorf("debug printed %q, want %q", got, want)
	}

	testkit.Contains(t, d.Do("call", radioName+"/dab", "openSession", "print", "--wait", "1ms"), `"session":"android.hardware.broadcastradio@2.0::ITunerSession"`)
	watcher := begin(t, d.Command(d.Binary, "call", usbName, "setCallback", "print", "--wait", "10m"), "{}")
	testkit.Eventually(t, "a callback", func() bool { // Oneway calls from two processes have no order.
		d.Do("call", usbName, "queryPortStatus")
		return strings.Contains(watcher.stdout.String(), `"method":"notifyPortStatusChange","oneway":true,"args":{"currentPortStatus":[{"portName":"port0"`)
	})
	d.Do("stop", "vendor.usb-hal-1-0")
	watcher.await("has died")
}
