package main

import (
	"math"

	"github.com/halinit/halinit/bench/internal/harness"
	"github.com/halinit/halinit/bench/internal/load"
)

func authorBenchmarks() []benchmark {
	return []benchmark{{"queue", queue}, {"trace", tracing}}
}

func queue(r *harness.Run) error {
	var allocations []float64 // for each message of the queue
	stream := func(role string) func(*harness.Run) (calls, error) {
		return func(r *harness.Run) (calls, error) {
			s, err := runClient[load.Stream](r, nil, r.Program("queuepeer"), role)
			if role == "queue" {
				allocations = append(allocations, float64(s.Allocations)/float64(s.Messages))
			}
			return calls{rate: float64(s.Messages) / s.Elapsed.Seconds()}, err
		}
	}
	results, err := harness.SideBySide(r, stream("queue"), stream("pipe"), halinit.measure(workload{role: "post"}))
	if err != nil {
		return err
	}
	r.Compare("64-byte messages by `hal/fmq`, one at a time", rate(results[0]), "a pipe", rate(results[1]), harness.AtLeast(10))
	r.Compare("…", rate(results[0]), "oneway calls", rate(results[2]), harness.Target{})
	perMessage := harness.Median(allocations, func(n float64) float64 { return n })
	r.Report("… allocations for a message, both ends", harness.Count(math.Round(1000*perMessage)/1000), harness.AtMost(0))
	return nil
}

// tracing compares calls under a tracer that does not read with calls under none.
func tracing(r *harness.Run) error {
	stalled := peer{"", "halpeer", func(r *harness.Run) (platform, error) {
		on, err := halinit.setUp(r)
		if err == nil {
			// Once the pipe to the harness is full, the tracer is stuck, and would be slow to stop.
			_, err = r.StartReady(on.env, "sh", "-c", `"$0" trace 2>&1 & trap 'kill -9 $!' TERM; wait`, r.Program("halinit"))
		}
		return on, err
	}}
	results, err := harness.SideBySide(r, stalled.measure(workload{}), halinit.measure(workload{}))
	if err == nil {
		r.Compare("64-byte call under a stalled tracer, p50", p50(results[0]), "no tracer", p50(results[1]), harness.Target{})
	}
	return err
}
