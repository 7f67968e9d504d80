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

func emulated(r *harness.Run) error {
	var w workload
	results, err := harness.SideBySide(r, blockingEcho.measure(w), inC("").measure(w), inC(halinit.program).measure(w))
	if err != nil {
		return err
	}
	for i, work := range []string{"C to C", "C to Go"} {
		r.Compare("64-byte call on the emulated device, "+work+", p50", p50(results[1+i]), blockingEcho.name, p50(results[0]), harness.AtMost(3))
		r.Compare("… p99", p99(results[1+i]), blockingEcho.name, p99(results[0]), harness.Target{})
	}
	return nil
}
