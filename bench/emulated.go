package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/halinit/halinit/bench/internal/harness"
)

// binderPeer builds csrc/binderpeer.c, on the C example's HIDL, beside the other programs.
func binderPeer(r *harness.Run) (string, error) {
	program := r.Program("binderpeer")
	if os.Getenv(inVM) != "" {
		return program, nil
	}
	cc, err := harness.Tool("cc", "gcc")
	if err != nil {
		return "", err
	}
	module := filepath.Join(filepath.Dir(program), "..", "..")
	cmd := exec.CommandContext(r, cc, "-O2", "-static", "-o", program,
		"-I", filepath.Join(module, "examples", "hals", "c"), filepath.Join(module, "bench", "csrc", "binderpeer.c"))
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return program, nil
}

// inC is halinit with a client in C, which uses the binder device. So does the server, unless one in Go is named.
func inC(server string, flags ...string) peer {
	return peer{"C", server, func(r *harness.Run) (platform, error) {
		program, err := binderPeer(r)
		if err != nil {
			return platform{}, err
		}
		on, err := halinitWith("", flags...).setUp(r)
		on.commands = map[string][]string{"call": {r.Program("halinit"), "exec", "--", program}}
		if server == "" {
			on.commands["serve"] = on.commands["call"]
		}
		return on, err
	}}
}

// blockingEcho is two processes in C that sleep in read(2).
var blockingEcho = peer{"blocking echo", "", func(r *harness.Run) (platform, error) {
	program, err := binderPeer(r)
	return platform{address: filepath.Join(r.Dir, "socket"), commands: map[string][]string{"serve": {program}, "call": {program}}}, err
}}

// emulated also pins the echo. Left alone, that runs now on one CPU and now on two,
// where waking an idle CPU can make it several times slower.
func emulated(r *harness.Run) error {
	pinned, err := onOneCPU()
	if err != nil {
		return err
	}
	var w workload
	results, err := harness.SideBySide(r, blockingEcho.measure(w), blockingEcho.measure(pinned), inC("").measure(w), inC(halinit.program).measure(w))
	if err != nil {
		return err
	}
	for i, work := range []string{"C to C", "C to Go"} {
		ours, echo := results[2+i], results[0]
		r.Compare("64-byte call on the emulated device, "+work+", p50", p50(ours), blockingEcho.name, p50(echo), harness.AtMost(3))
		r.Compare("… p50", p50(ours), blockingEcho.name+" on one CPU", p50(results[1]), harness.Target{})
		r.Compare("… p99", p99(ours), blockingEcho.name, p99(echo), harness.Target{})
		r.Compare("… calls", rate(ours), blockingEcho.name, rate(echo), harness.Target{})
	}
	r.Compare("… CPU per call, without the C client's", cpu(results[3]), blockingEcho.name, cpu(results[0]), harness.Target{})
	return nil
}
