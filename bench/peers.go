package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/halinit/halinit/bench/internal/harness"
	"github.com/halinit/halinit/bench/internal/load"
)

// peer is a way to make calls: a program from bench/cmd, and what it runs on.
type peer struct {
	name    string
	program string
	setUp   func(*harness.Run) (platform, error)
}

// platform is what a peer's server and clients meet on.
type platform struct {
	env     []string
	address string
	pids    []int // whose CPU time counts towards the calls
	// commands replace the peer's program in those roles.
	commands map[string][]string
}

var (
	halinit = halinitWith("halinit")
	theEcho = peer{"the echo", "echopeer", plainSocket}
	gRPC    = peer{"gRPC", "grpcpeer", plainSocket}
	dBus    = peer{"D-Bus", "dbuspeer", privateBus}
)

func halinitWith(name string, flags ...string) peer {
	return peer{name, "halpeer", func(r *harness.Run) (platform, error) {
		in, err := r.Boot("", flags...)
		if err != nil {
			return platform{}, err
		}
		return platform{env: in.Env, address: "default", pids: []int{in.PID}}, nil
	}}
}

func plainSocket(r *harness.Run) (platform, error) {
	return platform{address: filepath.Join(r.Dir, "socket")}, nil
}

const busConfig = `<busconfig>
  <listen>unix:path=%s</listen>
  <policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>
</busconfig>`

func privateBus(r *harness.Run) (platform, error) {
	program, err := harness.Tool("dbus-daemon", "dbus-daemon")
	if err != nil {
		return platform{}, err
	}
	socket, config := filepath.Join(r.Dir, "bus"), filepath.Join(r.Dir, "bus.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil, busConfig, socket), 0o644); err != nil {
		return platform{}, err
	}
	daemon, err := r.StartReady(nil, program, "--config-file", config, "--nofork", "--print-address")
	if err != nil {
		return platform{}, err
	}
	return platform{address: socket, pids: []int{daemon.PID}}, nil
}

// workload is the conditions of a measurement. Its zero value is one client that
// echoes 64 bytes back to back.
type workload struct {
	role    string
	flags   []string
	clients int
	wrapper []string // runs the server and the clients
}

// session is a peer's server with clients that are ready to go.
type session struct {
	servers []int // the platform's, then the server's own
	clients []*harness.Process
}

func (p peer) start(r *harness.Run, w workload) (session, error) {
	on, err := p.setUp(r)
	if err != nil {
		return session{}, err
	}
	start := func(role string) (*harness.Process, error) {
		command := on.commands[role]
		if command == nil {
			command = []string{r.Program(p.program)}
		}
		return r.StartReady(on.env, slices.Concat(w.wrapper, command, []string{role, "-address", on.address}, w.flags)...)
	}
	server, err := start("serve")
	if err != nil {
		return session{}, err
	}
	s := session{servers: append(on.pids, server.PID)}
	for range max(w.clients, 1) {
		client, err := start(cmp.Or(w.role, "call"))
		if err != nil {
			return session{}, err
		}
		s.clients = append(s.clients, client)
	}
	return s, nil
}

// calls is what one round of a workload cost.
type calls struct {
	p50, p99, cpu time.Duration
	rate          float64
	serverPSS     int64 // at the end
}

// measure returns the measurement of the peer under a workload.
func (p peer) measure(w workload) func(*harness.Run) (calls, error) {
	return func(r *harness.Run) (calls, error) {
		s, err := p.start(r, w)
		if err != nil {
			return calls{}, err
		}
		pids := s.servers
		for _, client := range s.clients {
			pids = append(pids, client.PID)
		}
		before, err := harness.CPUTime(pids...)
		if err != nil {
			return calls{}, err
		}
		total, err := s.run()
		if err != nil {
			return calls{}, err
		}
		after, err := harness.CPUTime(pids...)
		if err != nil {
			return calls{}, err
		}
		pss, err := harness.PSS(s.servers[len(s.servers)-1])
		return calls{
			p50: total.Quantile(0.5), p99: total.Quantile(0.99),
			cpu:  (after - before) / time.Duration(total.Calls),
			rate: float64(total.Calls) / total.Elapsed.Seconds(), serverPSS: pss,
		}, err
	}
}

func (s session) run() (total load.Result, err error) {
	for _, client := range s.clients {
		if err := client.Proceed(); err != nil {
			return total, err
		}
	}
	for _, client := range s.clients {
		result, err := readResult[load.Result](client)
		if err != nil {
			return total, err
		}
		total.Add(result)
	}
	return total, nil
}

func readResult[T any](p *harness.Process) (result T, err error) {
	line, err := p.ReadLine()
	if err == nil {
		err = json.Unmarshal([]byte(line), &result)
	}
	return result, err
}

// runClient runs a client that reports with no word from the harness.
func runClient[T any](r *harness.Run, env []string, argv ...string) (result T, err error) {
	client, err := r.Start(env, argv...)
	if err != nil {
		return result, err
	}
	defer client.Stop()
	return readResult[T](client)
}
