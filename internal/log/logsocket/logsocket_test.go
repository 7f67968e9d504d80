package logsocket_test

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"testing"

	"github.com/halinit/halinit/internal/log/logsocket"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

func serve(t *testing.T, dir, declared string, deliver func(peer.Cred, []byte)) *logsocket.Server {
	t.Helper()
	root, err := rootfs.New(dir)
	testkit.Must(t, err)
	return logsocket.Serve(logsocket.Options{
		Root: root, Declared: func(name string) bool { return name == declared }, Deliver: deliver, Log: slog.New(slog.DiscardHandler),
	})
}

func send(t *testing.T, dir, socket, message string) {
	t.Helper()
	conn, err := rundir.Dir(dir).Dial(t.Context(), "unixgram", socket)
	testkit.Must(t, err)
	defer conn.Close()
	_, err = conn.Write([]byte(message))
	testkit.Must(t, err)
}

func TestMessagesBecomeLines(t *testing.T) {
	t.Parallel()
	const syslog, liblog, header = "dev/log", "dev/socket/logdw", "ttssssnnnn"
	for _, c := range []struct {
		socket, message string
		want            []string
	}{
		{syslog, "<38>Jan  2 15:04:05 sshd[12]: Server listening\n\x00", []string{"sshd[12]: Server listening"}},
		{syslog, "<13>1 2006-01-02T15:04:05Z host app 7 - - a\nb", []string{"app[7]: a", "b"}},
		{syslog, "<13>app: there is no time in this one", []string{"app: there is no time in this one"}},
		{syslog, "<no priority>", []string{"<no priority>"}},
		{syslog, "", nil},
		{liblog, "\x00" + header + "\x04ir\x00one\n\ntwo\n\x00", []string{"I/ir: one", "I/ir: two"}},
		{liblog, "\x04" + header + "\xffa\nb\x00cut short", []string{"?/a b: cut short"}},
		{liblog, "\x02" + header + "\x04binary\x00event", nil},
		{liblog, "\x00short", nil},
	} {
		dir := testkit.TempDir(t)
		var got []string
		server := serve(t, dir, "", func(sender peer.Cred, line []byte) {
			if got = append(got, string(line)); sender.PID != os.Getpid() || int(sender.UID) != os.Getuid() {
				t.Errorf("the sender is given as %v", sender)
			}
		})
		send(t, dir, c.socket, c.message)
		server.Close()
		if !slices.Equal(got, c.want) {
			t.Errorf("%q gives %q, want %q", c.message, got, c.want)
		}
		if _, err := os.Lstat(dir + "/" + c.socket); err == nil {
			t.Errorf("%s is left behind", c.socket)
		}
	}
}

func TestLeavesTakenNamesAlone(t *testing.T) {
	t.Parallel()
	dir := testkit.TempDir(t)
	var first testkit.Buffer
	server := serve(t, dir, "logdw", func(_ peer.Cred, line []byte) { fmt.Fprintf(&first, "%s;", line) })
	if _, err := os.Lstat(dir + "/dev/socket/logdw"); err == nil {
		t.Error("it took a name that a service declares")
	}
	serve(t, dir, "", nil).Close()
	send(t, dir, "dev/log", "still the first's")
	server.Close()
	testkit.Contains(t, first.String(), "still the first's;")
}
