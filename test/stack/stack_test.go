// Package stack runs examples/stack on Debian's own PostgreSQL and nginx.
package stack

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

const password = `it's a "secret" $1 ${x}`

// image stands in for the Dockerfile, inside the instance's own mount namespace. It also hurries the schedule.
const image = `for dir in /run /srv /var/lib/nginx; do mount -t tmpfs -o mode=755 none $dir; done
cp -r "$0" /srv/stack
chmod -R a+rX /srv/stack
sed -i "s/@every 10s/@every 300ms/" /srv/stack/stack.rc
ln -s /proc/self/fd/2 /dev/stderr
[ -z "$HIDE_CGROUPS" ] || mount -t tmpfs none /sys/fs/cgroup
exec "$@"`

type stack struct {
	t       *testing.T
	env     []string
	address string
}

// freePorts returns two that differ.
func freePorts(t *testing.T) (ports [2]string) {
	t.Helper()
	for i := range ports {
		listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
		testkit.Must(t, err)
		defer listener.Close()
		_, ports[i], _ = net.SplitHostPort(listener.Addr().String())
	}
	return ports
}

func newStack(t *testing.T) *stack {
	t.Helper()
	testkit.NeedRoot(t)
	testkit.NeedNamespaces(t)
	testkit.NeedTool(t, "/usr/sbin/nginx", "nginx-light")
	versions, _ := filepath.Glob("/usr/lib/postgresql/*/bin")
	if len(versions) == 0 {
		testkit.Missing(t, "needs Debian's package postgresql")
	}
	bin, data, ports := versions[len(versions)-1], testkit.TempDir(t), freePorts(t)

	postgres, err := user.Lookup("postgres")
	testkit.Must(t, err)
	uid, err := strconv.Atoi(postgres.Uid)
	testkit.Must(t, err)
	testkit.Must(t, os.Chown(data, uid, -1))
	initdb := exec.CommandContext(t.Context(), bin+"/initdb", "--no-sync", "--no-locale", "--auth-local=peer", "--auth-host=scram-sha-256", data)
	initdb.Dir = "/"
	if result := testkit.Run(t, testkit.AsUser(initdb, uint32(uid))); result.Status != 0 {
		t.Fatalf("initdb: %+v", result)
	}
	address := "127.0.0.1:" + ports[0] // nginx takes an address where it takes a port.
	return &stack{t, []string{"PATH=" + bin + ":/usr/sbin:/usr/bin", "PGDATA=" + data, "PGPORT=" + ports[1], "PORT=" + address}, address}
}

func (s *stack) start(env ...string) *testkit.Instance {
	s.t.Helper()
	example := filepath.Join(testkit.Module(s.t), "examples", "stack")
	return testkit.Start(s.t, testkit.Setup{
		PID1: true, Env: append(env, s.env...), Args: []string{"--strict", "/srv/stack/stack.rc", "--"},
		Prepare: func(cmd *exec.Cmd) {
			// The first four arguments make the private /proc and /dev.
			cmd.Args = append(cmd.Args[:4:4], append([]string{"sh", "-ec", image, example}, cmd.Args[4:]...)...)
		},
	})
}

func (s *stack) get(path string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(s.t.Context(), http.MethodGet, "http://"+s.address+path, nil)
	testkit.Must(s.t, err)
	return (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
}

// reports returns the count in the report that nginx serves, or 0.
func (s *stack) reports() int {
	response, err := s.get("/report.json")
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	count, _ := strconv.Atoi(regexp.MustCompile(`^\{"reports" : (\d+).*\s*$`).ReplaceAllString(string(body), "$1"))
	return count
}

func inOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		var found bool
		if _, text, found = strings.Cut(text, part); !found {
			t.Fatalf("%q does not come in its place among %q", part, parts)
		}
	}
}

func TestTheStack(t *testing.T) {
	t.Parallel()
	s := newStack(t)

	// The migration fails without a password, and psql then exits with 3.
	in := s.start()
	if status := in.Wait(); status != 3 || strings.Contains(in.Stderr.String(), "service started service=web") {
		t.Fatalf("without a password, status %d", status)
	}
	testkit.Contains(t, in.Stderr.String(), "DB_PASSWORD is not set")

	written := 0
	for _, cgroups := range []string{"HIDE_CGROUPS=", "HIDE_CGROUPS=1"} {
		in = s.start(cgroups, "DB_PASSWORD="+password)
		testkit.Eventually(t, "two more reports", func() bool { return s.reports() >= written+2 })
		written += 2
		in.Do("health")
		in.WaitOutput("\n" + `{"path":"/report.json","status":200,`)

		in.Do("signal", "KILL", "web")
		in.WaitOutput("was killed by SIGKILL")
		in.Do("start", "web")
		testkit.Eventually(t, "the new nginx to answer", func() bool { return s.reports() > 0 })
		shown := in.Do("getprop") + in.Do("status", "--json") + in.Do("timeline") + in.Do("exec", "--", in.Binary, "why", "report")

		s.checkDraining(in)
		inOrder(t, in.Stderr.String(), "started service=db", "started service=migrate", "started service=web",
			"shutting down", `stopped service=web exit="exited with status 0"`, `stopped service=db exit="exited with status 0"`)
		if strings.Contains(shown+in.Stdout.String()+in.Stderr.String(), "secret") {
			t.Error("the password was shown")
		}
	}
}

// checkDraining sends SIGTERM in the middle of a download that no socket buffer can hold.
func (s *stack) checkDraining(in *testkit.Instance) {
	s.t.Helper()
	const size = 64 << 20
	in.Do("exec", "--", "truncate", "-s", strconv.Itoa(size), "/run/stack/www/large")
	in.Do("exec", "--", "chmod", "644", "/run/stack/www/large")
	response, err := s.get("/large")
	testkit.Must(s.t, err)
	defer response.Body.Close()

	testkit.Signal(s.t, in.Process.Pid, syscall.SIGTERM)
	testkit.Eventually(s.t, "nginx to take no new connection", func() bool {
		refused, err := s.get("/")
		if err == nil {
			refused.Body.Close()
		}
		return err != nil
	})
	if in.Exited() {
		s.t.Fatal("halinit did not wait for the download")
	}
	if n, err := io.Copy(io.Discard, response.Body); n != size || err != nil {
		s.t.Errorf("the download ended after %d bytes: %v", n, err)
	}
	if status := in.Wait(); status != 0 {
		s.t.Errorf("status %d after SIGTERM", status)
	}
}
