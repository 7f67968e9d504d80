package load

import "time"

// Stream is what a writer and its reader did together.
type Stream struct {
	Messages, Allocations uint64
	Elapsed               time.Duration
}
