package control_test

import (
	"context"
	"io"
	"log/slog"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// serve answers a start at once, panics at a restart, and floods a reader of logs.
func serve(t *testing.T) (client control.Client, log *testkit.Buffer, floodEnded chan struct{}) {
	t.Helper()
	dir := rundir.Dir(t.TempDir())
	log, floodEnded = new(testkit.Buffer), make(chan struct{})
	server, err := control.Serve(dir, slog.New(slog.NewTextHandler(log, nil)),
		func(_ context.Context, _ peer.Cred, request control.Request, send func(servicelog.Line) error) (_ control.Reply, err error) {
			if request.Op == control.OpRestart {
				panic("no luck")
			}
			if request.Op == control.OpLogs {
				defer close(floodEnded)
				for err == nil {
					err = send(servicelog.Line{Text: "more"})
				}
			}
			return control.Reply{}, err
		})
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, server.Close()) })
	return control.Client{Dir: dir}, log, floodEnded
}

func connect(t *testing.T, client control.Client, text string) io.ReadCloser {
	t.Helper()
	conn, err := client.Dir.Dial(t.Context(), "unix", rundir.ControlSocket)
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	_, err = io.WriteString(conn, text)
	testkit.Must(t, err)
	return conn
}

func TestPanicCostsOneRequest(t *testing.T) {
	client, log, _ := serve(t)
	if err := client.Do(t.Context(), control.OpRestart, "a"); err == nil || !strings.Contains(err.Error(), "internal error") {
		t.Errorf("got %v, want an internal error", err)
	}
	testkit.Contains(t, log.String(), "no luck")
	testkit.Must(t, client.Do(t.Context(), control.OpStart, "a"))
}

func TestBadRequests(t *testing.T) {
	client, _, _ := serve(t)
	for request, want := range map[string]string{
		"start a\n":                             "malformed request",
		strings.Repeat("x", control.MaxRequest): "longer than 4096 bytes",
	} {
		reply, err := io.ReadAll(connect(t, client, request))
		testkit.Must(t, err)
		testkit.Contains(t, string(reply), want)
	}
}

func TestClientThatNeverReadsDelaysNoOne(t *testing.T) {
	client, _, floodEnded := serve(t)
	deaf := connect(t, client, `{"op":"logs"}`+"\n")
	connect(t, client, `{"op":`)
	testkit.Must(t, client.Do(t.Context(), control.OpStart, "a"))
	testkit.Must(t, deaf.Close())
	<-floodEnded
}

func TestConnectionLimit(t *testing.T) {
	client, _, _ := serve(t)
	var last io.Closer
	for range control.MaxConnections {
		last = connect(t, client, "")
	}
	if err := client.Do(t.Context(), control.OpStart, "a"); err == nil || !strings.Contains(err.Error(), "the limit") {
		t.Errorf("got %v, want a refusal", err)
	}
	testkit.Must(t, last.Close())
	testkit.Eventually(t, "room for a request", func() bool { return client.Do(t.Context(), control.OpStart, "a") == nil })
}
