// Package load is the client loop that every peer shares, so that all are
// measured alike.
//
// A peer is one program with the roles "serve" and "call". Each prints a line
// when it is ready. A client then waits for a line, makes its calls, prints its
// [Result], and stays connected until it is stopped.
package load

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"maps"
	"math"
	"os"
	"runtime"
	"slices"
	"time"
)

// Options is a peer's command line.
type Options struct {
	Address         string
	Size            int
	Pause, Duration time.Duration
}

// Main runs the role that the first argument names.
func Main(roles map[string]func(Options) error) {
	log.SetFlags(0)
	if len(os.Args) < 2 || roles[os.Args[1]] == nil {
		log.Fatalf("usage: %s ROLE [FLAG]...; the roles are %v", os.Args[0], slices.Sorted(maps.Keys(roles)))
	}
	var o Options
	flags := flag.NewFlagSet(os.Args[1], flag.ExitOnError)
	flags.StringVar(&o.Address, "address", "default", "the server's socket or instance")
	flags.IntVar(&o.Size, "size", 64, "bytes in a message, or things to make")
	flags.DurationVar(&o.Pause, "pause", 0, "sleep between calls")
	flags.DurationVar(&o.Duration, "for", 500*time.Millisecond, "how long to make calls")
	_ = flags.Parse(os.Args[2:]) // It exits on error.
	if err := roles[os.Args[1]](o); err != nil {
		log.Fatal(err)
	}
}

// Ready tells the harness that the peer is set up.
func Ready() { fmt.Println("ready") }

// Await waits for the harness to say go.
func Await() error {
	_, err := bufio.NewReader(os.Stdin).ReadString('\n')
	return err
}

// Report prints a result, and waits to be stopped.
func Report[T any](result T) error {
	if err := json.NewEncoder(os.Stdout).Encode(result); err != nil {
		return err
	}
	_ = Await() // The end of input is as good as a line.
	return nil
}

// Result is what one client saw, or several together.
type Result struct {
	Calls   int
	Elapsed time.Duration
	// Latencies counts calls by the top half of their float32 nanoseconds, which
	// makes buckets less than 1% wide.
	Latencies map[uint16]int
}

// Add merges the result of a client that ran at the same time.
func (r *Result) Add(other Result) {
	r.Calls += other.Calls
	r.Elapsed = max(r.Elapsed, other.Elapsed)
	if r.Latencies == nil {
		r.Latencies = map[uint16]int{}
	}
	for bucket, calls := range other.Latencies {
		r.Latencies[bucket] += calls
	}
}

// Quantile returns the latency that a share of the calls stayed within.
func (r *Result) Quantile(share float64) time.Duration {
	seen := 0
	for _, bucket := range slices.Sorted(maps.Keys(r.Latencies)) {
		if seen += r.Latencies[bucket]; float64(seen) >= share*float64(r.Calls) {
			return time.Duration(math.Float32frombits(uint32(bucket)<<16 | 1<<15))
		}
	}
	return 0
}

// Client sends a message and returns the server's copy of it.
type Client func(message []byte) ([]byte, error)

// Drive warms the client up, checking its answers, and then times its calls.
func Drive(o Options, client Client) error {
	message := make([]byte, o.Size)
	for start := time.Now(); time.Since(start) < o.Duration/10; {
		rand.Read(message[:min(16, len(message))])
		if answer, err := client(message); err != nil {
			return err
		} else if !bytes.Equal(answer, message) {
			return errors.New("the answer differs from the message")
		}
	}
	Ready()
	if err := Await(); err != nil {
		return err
	}

	buckets := make([]int, math.MaxUint16+1)
	result := Result{Latencies: map[uint16]int{}}
	for start := time.Now(); result.Elapsed < o.Duration; result.Calls++ {
		time.Sleep(o.Pause)
		before := time.Since(start)
		if _, err := client(message); err != nil {
			return err
		}
		result.Elapsed = time.Since(start)
		buckets[math.Float32bits(float32(result.Elapsed-before))>>16]++
	}
	for bucket, calls := range buckets {
		if calls > 0 {
			result.Latencies[uint16(bucket)] = calls
		}
	}
	return Report(result)
}

// Allocations returns how many this process has made.
func Allocations() uint64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.Mallocs
}

// Allocs is the allocations for one call, on each side.
type Allocs struct{ Client, Server float64 }

// Starts compares two ways to the same running HAL.
type Starts struct{ FirstCall, Registration []time.Duration }
