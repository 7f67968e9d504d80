package promises

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// meeting is a halinit, a tree of HALs, and a tree whose clients call them.
type meeting struct{ halinit, hals, clients string }

// outputs returns what each of the clients prints.
func (m meeting) outputs(t *testing.T, clients []string) map[string]string {
	t.Helper()
	in := testkit.Boot(t, testkit.Setup{Binary: m.halinit, Root: m.hals})
	printed := map[string]string{}
	for _, client := range clients {
		printed[client] = succeed(t, in.Command(filepath.Join(m.clients, "system/bin", client)))
	}
	in.Stop()
	return printed
}

// Each client must print what it does among the programs of its own day.
func TestHALsAndClientsWorkUnrebuilt(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		old, today := r.root(t), testkit.ExampleRoot(t)
		paths, err := filepath.Glob(old + "/system/bin/*_test")
		if len(paths) == 0 {
			t.Fatalf("the release has no clients: %v", err)
		}
		var clients []string
		for _, path := range paths {
			clients = append(clients, filepath.Base(path))
		}

		// HALs keep state in their tree, so each meeting has a fresh one.
		then := meeting{halinitIn(old), r.root(t), old}.outputs(t, clients)
		now := meeting{halinitIn(today), testkit.ExampleRoot(t), today}.outputs(t, clients)
		for name, test := range map[string]struct {
			hals, clients string
			want          map[string]string
		}{
			"its clients and its HALs":     {r.root(t), old, then},
			"its clients and today's HALs": {testkit.ExampleRoot(t), old, then},
			"today's clients and its HALs": {r.root(t), today, now},
		} {
			t.Run(name, func(t *testing.T) {
				for client, got := range (meeting{halinitIn(today), test.hals, test.clients}).outputs(t, clients) {
					if got != test.want[client] {
						t.Errorf("%s printed:\n%swant:\n%s", client, got, test.want[client])
					}
				}
			})
		}
	})
}

// A release's own commands stand for any program that speaks on halinit's sockets.
func TestAReleasesCommandsWorkWithTodaysInstance(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		root := r.root(t)
		testkit.Files{"etc/init/talk.rc": "service talk /talk\n", "talk": "#!/bin/sh\necho hello; exec sleep 600"}.Write(t, root)
		in := testkit.Boot(t, testkit.Setup{Root: root})
		in.Binary = halinitIn(root)

		in.Do("setprop", "from.then", "1")
		in.WaitProp("from.then", "1")
		in.WaitOutput("hello")
		testkit.Contains(t, in.Do("logs", "talk"), "hello")
		in.Do("restart", "talk")
		var status struct {
			Services []struct {
				Name, State string
				Restarts    int
			}
		}
		testkit.Must(t, json.Unmarshal([]byte(in.Do("status", "--json")), &status))
		restarted := false
		for _, s := range status.Services {
			restarted = restarted || s.Name == "talk" && s.State == "running" && s.Restarts == 1
		}
		if !restarted {
			t.Errorf("after a restart of talk: %+v", status)
		}
		in.Do("stop", "talk")
		in.WaitProp("init.svc.talk", "stopped")
		in.Do("start", "talk")
		testkit.Must(t, os.Remove(root+"/etc/init/talk.rc"))
		testkit.Contains(t, in.Do("reload"), "removed talk")
		testkit.Contains(t, in.Do("timeline"), "talk")
		testkit.Contains(t, in.Do("lshal"), "android.hardware.freg@1.0::IFreg/default")
	})
}
