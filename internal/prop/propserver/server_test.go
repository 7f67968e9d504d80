package propserver_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/proptest"
	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/properties"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func u32(n int) string { return string(binary.NativeEndian.AppendUint32(nil, uint32(n))) }

func protocol2(name, value string) string {
	return u32(0x00020001) + u32(len(name)) + name + u32(len(value)) + value
}

func protocol1(name, value string) string {
	message := make([]byte, 128)
	copy(message, u32(1))
	copy(message[4:36], name)
	copy(message[36:], value)
	return string(message)
}

func connect(t *testing.T, dir rundir.Dir, request string) *net.UnixConn {
	t.Helper()
	conn, err := dir.Dial(t.Context(), "unix", "property_service")
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	testkit.Must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	if request != "" {
		_, err = io.WriteString(conn, request)
		testkit.Must(t, err)
	}
	return conn
}

// answer returns all that the server sends before it hangs up.
func answer(t *testing.T, conn net.Conn) string {
	t.Helper()
	reply, err := io.ReadAll(conn)
	testkit.Must(t, err)
	return string(reply)
}

func TestAndroidsProtocol(t *testing.T) {
	types := &proprule.Types{}
	types.Add("typed", true, proprule.Type{Name: "bool"})
	s := proptest.Start(t, propserver.StoreOptions{Types: types}, propserver.ServerOptions{
		Authorize: func(_ peer.Cred, name, _ string) error {
			if name == "denied" || name == "ctl.stop" {
				return errors.New("no")
			}
			return nil
		},
		Control: func(_ context.Context, _, target string) error {
			if target != "web" {
				return errors.New("no such service")
			}
			return nil
		},
	})
	name31, value91 := strings.Repeat("n", 31), strings.Repeat("v", 91)
	for _, c := range []struct{ what, request, reply string }{
		{"set", protocol2("two", "2"), u32(0)},
		{"read-only", protocol2("ro.property_service.version", "2"), u32(0x0b)},
		{"bad name", protocol2("a..b", ""), u32(0x10)},
		{"long value", protocol2("a", value91+"v"), u32(0x14)},
		{"wrong type", protocol2("typed", "maybe"), u32(0x14)},
		{"wrong type, staged", protocol2("next_boot.typed", "maybe"), u32(0x14)},
		{"denied", protocol2("denied", ""), u32(0x18)},
		{"denied, staged", protocol2("next_boot.denied", ""), u32(0x18)},
		{"control", protocol2("ctl.start", "web"), u32(0)},
		{"failed control", protocol2("ctl.start", "nobody"), u32(0x20)},
		{"denied control", protocol2("ctl.stop", "web"), u32(0x20)},
		{"unknown command", u32(7), u32(0x1b)},
		{"half a command", "\x01\x00", u32(0x04)},
		{"half a request", protocol2("cut", "short")[:17], u32(0x08)},
		{"huge length", u32(0x00020001) + u32(1<<30), u32(0x08)},
		{"protocol 1", protocol1("one", "1"), ""},
		{"protocol 1 with no NULs", protocol1(name31+"X", value91+"X"), ""},
		{"protocol 1, denied", protocol1("denied", "1"), ""},
	} {
		conn := connect(t, s.Dir, c.request)
		testkit.Must(t, conn.CloseWrite())
		if got := answer(t, conn); got != c.reply {
			t.Errorf("%s: got %q, want %q", c.what, got, c.reply)
		}
	}
	want := map[string]string{"ro.property_service.version": "2", "one": "1", "two": "2", name31: value91}
	if got := s.Client.All(); fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("stored %q, want %q", got, want)
	}
}

func TestHooksSeeTheRequestAndTheirErrorsReachTheClient(t *testing.T) {
	s := proptest.Start(t, propserver.StoreOptions{}, propserver.ServerOptions{
		Authorize: func(caller peer.Cred, name, value string) error {
			if name == "ctl.stop" {
				return fmt.Errorf("pid %d may not stop %s", caller.PID, value)
			}
			return nil
		},
		Control: func(_ context.Context, verb, target string) error { return fmt.Errorf("cannot %s %s", verb, target) },
	})
	err := s.Client.Set(t.Context(), "ctl.stop", "web")
	if !errors.Is(err, properties.ErrPermission) {
		t.Fatalf("got %v", err)
	}
	testkit.Contains(t, err.Error(), fmt.Sprintf("pid %d may not stop web", os.Getpid()))
	testkit.Contains(t, fmt.Sprint(s.Client.Set(t.Context(), "ctl.interface_start", "a@1.0::IA/b")), "cannot interface_start a@1.0::IA/b")
	if err := s.Store.Set("ctl.start", "web"); !errors.Is(err, properties.ErrInvalidName) {
		t.Errorf("ctl.* from an rc file: %v", err)
	}
}

func TestObserversSeeEverySuccessfulSet(t *testing.T) {
	s := proptest.Plain(t)
	seen := make(chan string, 10)
	s.Store.OnChange(func(name, value string) { seen <- name + "=" + value + "/" + s.Store.Get(name) })
	testkit.Must(t, s.Store.Set("init.svc.a", "running"))
	for _, name := range []string{"b", "b", "ro.c", "ro.c"} {
		_ = s.Client.Set(t.Context(), name, "1") // The last one fails.
	}
	s.Stop()
	close(seen)
	var got []string
	for change := range seen {
		got = append(got, change)
	}
	if want := []string{"init.svc.a=running/running", "b=1/1", "b=1/1", "ro.c=1/1"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAPanicCostsOneRequest(t *testing.T) {
	s := proptest.Start(t, propserver.StoreOptions{}, propserver.ServerOptions{
		Control: func(context.Context, string, string) error { panic("boom") },
	})
	testkit.Contains(t, fmt.Sprint(s.Client.Set(t.Context(), "ctl.start", "a")), "internal error")
	testkit.Contains(t, s.Log.String(), "boom")
	testkit.Must(t, s.Client.Set(t.Context(), "after", "1"))
}

func TestStalledClientsLockNobodyOut(t *testing.T) {
	s := proptest.Plain(t)
	var last net.Conn
	for range 300 { // More than one uid may have.
		last = connect(t, s.Dir, u32(0x00020001))
	}
	testkit.Must(t, s.Client.Set(t.Context(), "served", "1"))
	if got := answer(t, last); got != u32(0x08) {
		t.Errorf("a stalled client is told %q", got)
	}
}

func TestSetsUnderWayAreLimited(t *testing.T) {
	const limit = 256
	entered, release := make(chan struct{}), make(chan struct{})
	s := proptest.Start(t, propserver.StoreOptions{}, propserver.ServerOptions{
		Control: func(context.Context, string, string) error {
			entered <- struct{}{}
			<-release
			return nil
		},
	})
	var waiting []net.Conn
	for range limit {
		waiting = append(waiting, connect(t, s.Dir, protocol2("ctl.start", "slow")))
		<-entered
	}
	testkit.Contains(t, fmt.Sprint(s.Client.Set(t.Context(), "a", "1")), "limit of 256 sets under way")
	close(release)
	for _, conn := range waiting {
		if got := answer(t, conn); got != u32(0) {
			t.Fatalf("a set within the limit is told %q", got)
		}
	}
	testkit.Must(t, s.Client.Set(t.Context(), "a", "1"))
}
