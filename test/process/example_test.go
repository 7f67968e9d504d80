package process

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestWebappExample(t *testing.T) {
	t.Parallel()
	server, worker := testkit.Program(t, "./examples/webapp/server"), testkit.Program(t, "./examples/webapp/worker")
	in := testkit.Boot(t, testkit.Setup{
		Args: []string{"--strict", filepath.Join(testkit.Module(t), "examples/webapp/webapp.rc")},
		Env:  []string{"ADDRESS=127.0.0.1:0", "PATH=" + filepath.Dir(server) + ":" + filepath.Dir(worker) + ":" + os.Getenv("PATH")},
	})
	in.WaitOutput("worker | the server says hello")
	in.Do("health")
	in.Do("setprop", "app.shout", "1")
	in.WaitOutput("worker | the server says HELLO")
	if restarts := describe(t, in, "worker").Restarts; restarts != 0 {
		t.Errorf("the worker failed %d times, so it did not wait for the server", restarts)
	}

	in.Do("setprop", "app.paused", "1")
	in.WaitProp("init.svc.worker", "stopped")
	in.Do("health")
	in.Do("setprop", "app.paused", "0")
	in.WaitProp("init.svc.worker", "running")
	if status := in.Stop(); status != 0 || strings.Contains(in.Stdout.String(), "refused") {
		t.Errorf("status %d; the worker should stop first", status)
	}
}
