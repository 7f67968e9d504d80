package conformance

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/trapped"
)

// domain is a manager and its clients, of which the test's process is one.
type domain struct {
	*testing.T
	ctx     context.Context // ends a test that hangs
	dir     string
	conn    *hwbinder.Conn
	manager *process
	peers   int
	drivers
}

// process is another process of a domain, and the test's reference to its puppet.
type process struct {
	*hwbinder.Binder
	cmd    *exec.Cmd
	stderr testkit.Buffer
	killed bool
}

func newDomain(t *testing.T, on drivers, handlers int) *domain {
	before := takeBaseline()
	t.Cleanup(func() {
		if !t.Failed() {
			testkit.Must(t, before.leaks())
		}
	})
	ctx, cancel := context.WithTimeout(t.Context(), 2*testkit.Patience)
	t.Cleanup(cancel)
	d := &domain{T: t, ctx: ctx, drivers: on, dir: filepath.Join(testkit.TempDir(t), "run")}
	d.manager = d.launch(d.command(managerRole, handlers, "-device", on.device, "-bridge="+strconv.FormatBool(on.bridges())))
	d.conn, d.manager.Binder = d.connect(handlers)
	return d
}

// connect opens another connection, and returns it and its handle 0.
func (d *domain) connect(handlers int) (*hwbinder.Conn, *hwbinder.Binder) {
	d.Helper()
	conn, err := hwbinder.Open(d.ctx, hwbinder.Options{RuntimeDir: d.dir, MaxHandlers: handlers})
	testkit.Must(d, err)
	d.Cleanup(func() { testkit.Must(d, conn.Close()) })
	manager, err := conn.ContextObject()
	testkit.Must(d, err)
	return conn, manager
}

func (d *domain) command(role string, handlers int, flags ...string) *exec.Cmd {
	flags = append(flags, "-role", role, "-dir", d.dir, "-handlers", strconv.Itoa(handlers))
	cmd := exec.Command("/proc/self/exe", flags...) //nolint:noctx // The clean-up ends it in good order.
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	return cmd
}

// launch starts a process, and at the end of the test has it check itself for leaks.
func (d *domain) launch(cmd *exec.Cmd) *process {
	d.Helper()
	p := &process{cmd: cmd}
	cmd.Stderr = &p.stderr
	stdin, err := cmd.StdinPipe()
	testkit.Must(d, err)
	stdout, err := cmd.StdoutPipe()
	testkit.Must(d, err)
	testkit.Must(d, cmd.Start())
	d.Cleanup(func() {
		stdin.Close()
		_ = cmd.Process.Signal(syscall.SIGCONT) // It may have been killed.
		dump := time.AfterFunc(testkit.Patience, func() { _ = cmd.Process.Signal(syscall.SIGQUIT) })
		defer dump.Stop()
		if err := cmd.Wait(); err != nil && !p.killed || strings.Contains(p.stderr.String(), "DATA RACE") {
			d.Errorf("%s: %v", cmd, err)
		}
		if d.Failed() && p.stderr.String() != "" {
			d.Logf("%s wrote:\n%s", cmd, &p.stderr)
		}
	})
	_, err = bufio.NewReader(stdout).ReadString('\n')
	testkit.Must(d, err)
	return p
}

// peer starts a process whose puppet only the test holds. Zero handlers is the default pool.
func (d *domain) peer(handlers int, prepare ...func(*exec.Cmd)) *process {
	d.Helper()
	d.peers++
	name := fmt.Sprint("peer", d.peers)
	cmd := d.command(name, handlers)
	if d.bridges() && d.peers%d.emulateEvery == 1%d.emulateEvery {
		cmd.Args = slices.Concat(trapped.Under(rundir.Dir(d.dir), cmd).Args, []string{"-dir", d.dir + emulatedView})
	}
	for _, f := range prepare {
		f(cmd)
	}
	p := d.launch(cmd)
	p.Binder = d.fetch(d.manager.Binder, name)
	d.call(d.manager.Binder, drop, message{Text: name})
	return p
}

func (d *domain) kill(p *process) {
	d.Helper()
	p.killed = true
	testkit.Must(d, p.cmd.Process.Kill())
}

// freeze stops a process until the test ends.
func (d *domain) freeze(p *process) {
	d.Helper()
	testkit.Must(d, p.cmd.Process.Signal(syscall.SIGSTOP))
	d.Cleanup(func() { _ = p.cmd.Process.Signal(syscall.SIGCONT) }) // It may have been killed.
	var status syscall.WaitStatus
	_, err := syscall.Wait4(p.cmd.Process.Pid, &status, syscall.WUNTRACED, nil)
	testkit.Must(d, err)
}

// call makes a call that must succeed.
func (d *domain) call(target *hwbinder.Binder, code method, arguments message) message {
	d.Helper()
	results, err := call(d.ctx, target, code, arguments)
	testkit.Must(d, err)
	return results
}

// start makes a call in the background, and drops its results.
func (d *domain) start(ctx context.Context, target *hwbinder.Binder, code method, arguments message) <-chan error {
	done := make(chan error, 1)
	go func() {
		results, err := call(ctx, target, code, arguments)
		results.release()
		done <- err
	}()
	return done
}

func (d *domain) send(target *hwbinder.Binder, code method, arguments message) {
	d.Helper()
	testkit.Must(d, send(d.ctx, target, code, arguments))
}

func (d *domain) keep(keeper *hwbinder.Binder, name string, object *hwbinder.Binder) {
	d.Helper()
	d.call(keeper, keep, message{Text: name, Objects: []*hwbinder.Binder{object}})
}

func (d *domain) fetch(keeper *hwbinder.Binder, name string) *hwbinder.Binder {
	d.Helper()
	return d.call(keeper, fetch, message{Text: name}).Objects[0]
}

func (d *domain) create(owner *process) *hwbinder.Binder {
	d.Helper()
	return d.call(owner.Binder, create, message{}).Objects[0]
}

// checkWorks makes sure that an object answers, and with the answer to this very call.
func (d *domain) checkWorks(target *hwbinder.Binder) {
	d.Helper()
	nonce := time.Now().UnixNano()
	if got := d.call(target, echo, message{Number: nonce}).Number; got != nonce {
		d.Fatalf("echo of %d returned %d", nonce, got)
	}
}

func (d *domain) wantError(got, want error) {
	d.Helper()
	if !errors.Is(got, want) {
		d.Fatalf("got error %v, want %v", got, want)
	}
}

// awaitCreations waits until that many of the objects that a process has made are alive.
func (d *domain) awaitCreations(owner *process, want int64) {
	d.Helper()
	testkit.Eventually(d, fmt.Sprint(want, " objects to be left alive"), func() bool {
		return d.call(owner.Binder, census, message{}).Numbers[0] == want
	})
}

func receive[T any](d *domain, what string, c <-chan T) T {
	d.Helper()
	select {
	case v := <-c:
		return v
	case <-d.ctx.Done():
		d.Fatalf("timed out waiting for %s", what)
		panic("unreachable")
	}
}

// inbox returns an object, and the plain parts of the messages that it is sent.
func inbox() (*hwbinder.Binder, <-chan message) {
	received := make(chan message, 1024)
	return callback(func(_ context.Context, m message) { received <- m }), received
}

// deathOf returns a channel that is closed when the object dies.
func deathOf(object *hwbinder.Binder) <-chan struct{} {
	died := make(chan struct{})
	object.OnDeath(func() { close(died) })
	return died
}

// gate holds up handlers in other processes, by pipes and so without the driver's help.
type gate struct {
	d        *domain
	message  message // the arguments of block
	arrivals *os.File
	latch    *os.File
}

func (d *domain) gate() *gate {
	d.Helper()
	arrivals, announce := d.pipe()
	wait, latch := d.pipe()
	return &gate{d, message{Handle: &hwbinder.Handle{Files: []*os.File{announce, wait}}}, arrivals, latch}
}

func (d *domain) pipe() (r, w *os.File) {
	d.Helper()
	r, w, err := os.Pipe()
	testkit.Must(d, err)
	d.Cleanup(func() { r.Close(); w.Close() })
	testkit.Must(d, r.SetReadDeadline(time.Now().Add(2*testkit.Patience)))
	return r, w
}

// await waits for n more handlers to arrive.
func (g *gate) await(n int) {
	g.d.Helper()
	if _, err := io.ReadFull(g.arrivals, make([]byte, n)); err != nil {
		g.d.Fatalf("waiting for %d handlers to start: %v", n, err)
	}
}

// checkNoArrival gives a handler that must not start a moment to do so.
func (g *gate) checkNoArrival() {
	g.d.Helper()
	testkit.Must(g.d, g.arrivals.SetReadDeadline(time.Now().Add(200*time.Millisecond)))
	if _, err := g.arrivals.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		g.d.Fatalf("one handler too many has started (error: %v)", err)
	}
	testkit.Must(g.d, g.arrivals.SetReadDeadline(time.Now().Add(2*testkit.Patience)))
}

func (g *gate) open() { g.latch.Close() }
