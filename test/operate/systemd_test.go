package operate_test

import (
	"io"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// datagramSocket stands in for one of systemd's, and collects what is sent to it.
func datagramSocket(t *testing.T, path string) *testkit.Buffer {
	t.Helper()
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path, Net: "unixgram"})
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	received := new(testkit.Buffer)
	go func() { _, _ = io.Copy(received, conn) }() // It ends when the socket is closed.
	return received
}

func waitFor(t *testing.T, received *testkit.Buffer, text string) {
	t.Helper()
	testkit.Eventually(t, text, func() bool { return strings.Contains(received.String(), text) })
}

func TestUnitNotices(t *testing.T) {
	socket := filepath.Join(testkit.TempDir(t), "notify")
	notices := datagramSocket(t, socket)
	in := testkit.Start(t, testkit.Setup{
		RC:  "on init\n wait_for_prop go 1\nservice a sh -c \"echo socket=$$NOTIFY_SOCKET.; exec sleep 600\"\n",
		Env: []string{"NOTIFY_SOCKET=" + socket, "WATCHDOG_USEC=20000"},
	})
	waitFor(t, notices, "WATCHDOG=1")
	if strings.Contains(notices.String(), "READY=1") {
		t.Error("READY=1 came before the boot was complete")
	}
	in.Do("setprop", "go", "1")
	waitFor(t, notices, "STATUS=booted; services running: 1\nREADY=1")
	in.WaitOutput("socket=.")
	in.Stop()
	waitFor(t, notices, "STOPPING=1")
}

func TestJournal(t *testing.T) {
	testkit.NeedNamespaces(t)
	dir := testkit.TempDir(t)
	entries := datagramSocket(t, filepath.Join(dir, "socket"))
	result := inPrivatePlaces(t, `
		mount -t tmpfs run /run && mkdir -p /run/systemd/journal && mount --bind `+dir+` /run/systemd/journal || exit
		echo oops >bad.rc
		exec 2>stream
		JOURNAL_STREAM=$(stat -c %d:%i stream) "$0" run --transport user bad.rc -- true
		cat stream`)
	if result.Stdout != "" {
		t.Errorf("stderr was written to as well: %s", result.Stdout)
	}
	waitFor(t, entries, "HALINIT_TRANSPORT=user\n")
	testkit.Contains(t, entries.String(), "PRIORITY=3\n", "bad.rc:1:", "PRIORITY=6\n", "SYSLOG_IDENTIFIER=halinit\n")
}
