package kernel

// These tests speak to halinit as a program that is not built on package hwbinder does.

import (
	"context"
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/testkit"
)

const testManifest = `<manifest version="1.0" type="device"><hal>
	<name>vendor.test</name><transport>hwbinder</transport><fqname>@1.0::ITest/test</fqname>
</hal></manifest>`

// foreigner is a process that deals in bytes.
type foreigner struct {
	*testing.T
	ctx     context.Context
	halinit *testkit.Instance
	manager driver.Object
}

func newForeigner(t *testing.T, device string) foreigner {
	t.Helper()
	in, _ := bootExamples(t, device, time.Minute, testkit.Files{"vendor/etc/vintf/manifest/test.xml": testManifest})
	ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
	t.Cleanup(cancel)
	conn, err := hwbinder.Open(ctx, hwbinder.Options{RuntimeDir: string(in.Runtime), MaxHandlers: 1})
	testkit.Must(t, err)
	manager, err := conn.ContextObject()
	testkit.Must(t, err)
	t.Cleanup(func() {
		manager.Release()
		testkit.Must(t, conn.Close())
	})
	return foreigner{t, ctx, in, driver.ObjectOf(manager)}
}

func (f foreigner) transact(target driver.Object, code uint32, request *driver.Parcel) (*driver.Parcel, error) {
	reply := new(driver.Parcel)
	f.Cleanup(reply.Reset)
	return reply, target.(driver.Remote).Transact(f.ctx, code, request, reply) //nolint:forcetypeassert // All are.
}

// replay makes a recorded call, and demands the recorded reply if one is named.
func (f foreigner) replay(target driver.Object, call, want string, objects ...driver.Object) *driver.Parcel {
	f.Helper()
	code, request := recorded(f.T, call, objects...)
	reply, err := f.transact(target, code, request)
	if err != nil {
		f.Fatalf("%s: %v", call, err)
	}
	if want != "" {
		checkRecorded(f.T, reply, want)
	}
	return reply
}

// recordedObject expects one recorded call, and gives the recorded answer.
type recordedObject struct {
	t            *testing.T
	call, answer string
	called       chan struct{}
}

func (f foreigner) object(call, answer string) *recordedObject {
	return &recordedObject{f.T, call, answer, make(chan struct{}, 1)}
}

func (*recordedObject) Acquire() {}
func (*recordedObject) Release() {}

func (o *recordedObject) Serve(call *driver.Call, request, reply *driver.Parcel) driver.Status {
	if code, _ := recorded(o.t, o.call); call.Code != code || (reply == nil) != (o.answer == "") {
		o.t.Errorf("got a call of %#x (oneway: %t), want %s", call.Code, reply == nil, o.call)
		return driver.PermissionDenied // libgbinder's word for any call that it does not know
	}
	checkRecorded(o.t, request, o.call)
	if reply != nil {
		_, answer := recorded(o.t, o.answer)
		*reply = *answer
	}
	o.called <- struct{}{}
	return driver.OK
}

func TestLibgbindersTransactions(t *testing.T) {
	t.Run("user", func(t *testing.T) { replayAll(newForeigner(t, "")) })
	t.Run("kernel", func(t *testing.T) { replayAll(newForeigner(t, freeDevice(t))) })
}

func replayAll(f foreigner) {
	f.replay(f.manager, "ping", "ping-reply")

	ir := f.replay(f.manager, "get-ir", "found").Objects[0]
	f.replay(ir, "ping", "ping-reply")
	f.replay(ir, "transmit", "true")
	testkit.Contains(f, f.halinit.Do("lshal", "debug", "android.hardware.ir@1.0::IConsumerIr/default"), "38000 [9000 4500 560]")
	f.replay(ir, "transmit-nothing", "true") // Its empty buffer is listed, and has no address.
	f.replay(ir, "get-freqs", "freqs")

	// A client comes first, and waits.
	f.replay(f.manager, "get-test", "not-found")
	listener := f.object("on-registration", "")
	f.replay(f.manager, "watch-test", "true", listener)

	// A server registers with add, so the manager has to ask what it is.
	service := f.object("interface-chain", "chain")
	f.replay(f.manager, "add-test", "true", service)
	if len(service.called) == 0 {
		f.Error("the manager did not call interfaceChain during add")
	}
	testkit.Eventually(f, "the notification", func() bool { return len(listener.called) > 0 })
	if found := f.replay(f.manager, "get-test", "").Objects; len(found) != 1 || found[0] != service {
		f.Errorf("get found %v, want the service", found)
	}
	testkit.Contains(f, string(f.replay(f.manager, "list", "").Buffers),
		"vendor.test@1.0::ITest/test\x00", "android.hardware.ir@1.0::IConsumerIr/default\x00")
}

// The kernel carries two things that HIDL never sends.
func TestLoneDescriptorsAndWeakReferencesDoNoHarm(t *testing.T) {
	const typeFD, typeWeakHandle = 0x66642a85, 0x77682a85
	f := newForeigner(t, freeDevice(t))
	r, w, err := os.Pipe()
	testkit.Must(t, err)
	defer r.Close()

	code, request := recorded(t, "add-test")
	service := request.Data[request.Offsets[2]:]
	for tag, target := range map[uint32]uint64{typeFD: uint64(w.Fd()), typeWeakHandle: 0} {
		le.PutUint32(service, tag)
		le.PutUint64(service[8:], target)
		if _, err := f.transact(f.manager, code, request); !errors.Is(err, driver.BadValue) {
			t.Errorf("add of an object of type %#x gave %v", tag, err)
		}
	}
	w.Close()
	testkit.Must(t, r.SetReadDeadline(time.Now().Add(testkit.Patience)))
	if _, err := io.ReadAll(r); err != nil {
		t.Errorf("halinit keeps the descriptor open: %v", err)
	}
	f.replay(f.manager, "ping", "ping-reply")
}
