// Package control is the protocol behind status, start, logs and the other
// commands that operate a running instance.
//
// A client connects to the control socket, sends one request as a line of JSON,
// and reads replies, a line each, until one says that it is the last. Both sides
// ignore fields that they do not know.
package control

import (
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/boot/timeline"
	"github.com/halinit/halinit/internal/log/servicelog"
)

// The server's limits.
const (
	// MaxRequest is the size of a request in bytes.
	MaxRequest = 4 << 10
	// MaxConnections is how many requests one uid may have under way.
	MaxConnections = 256
	// MaxTotal is how many all uids but root and halinit's own may have together.
	MaxTotal = 512

	// requestTime is how long a client may take to send its request.
	requestTime = 5 * time.Second
	// replyTime is how long it may leave a reply unread, unless it is reading logs:
	// those may well wait in a pager.
	replyTime = 30 * time.Second
)

// Op is what a request asks for.
type Op string

// The operations.
const (
	OpStart    Op = "start"
	OpStop     Op = "stop"
	OpRestart  Op = "restart"
	OpSignal   Op = "signal"
	OpStatus   Op = "status"
	OpLogs     Op = "logs"
	OpReload   Op = "reload"
	OpTimeline Op = "timeline"
	OpOrigin   Op = "origin"
	OpCensus   Op = "census"
)

// Request is what a client sends.
type Request struct {
	Op      Op     `json:"op"`
	Service string `json:"service,omitempty"`
	Follow  bool   `json:"follow,omitempty"`
	// Services or Class stands in for Service, in a request about several.
	Services []string       `json:"services,omitempty"`
	Class    string         `json:"class,omitempty"`
	Signal   syscall.Signal `json:"signal,omitempty"`
}

// Reply is one line of the answer. The request decides which field is set.
type Reply struct {
	Line     *servicelog.Line   `json:"line,omitempty"`
	Report   *status.Report     `json:"report,omitempty"`
	Changes  *status.Changes    `json:"changes,omitempty"`
	Timeline *timeline.Timeline `json:"timeline,omitempty"`
	Origin   *Origin            `json:"origin,omitempty"`
	Census   *Census            `json:"census,omitempty"`

	// Last marks the end of the answer, and Error a failure.
	Last  bool   `json:"last,omitempty"`
	Error string `json:"error,omitempty"`
}

// Origin is what an instance booted from, so that a client can study the same files.
type Origin struct {
	Root  string            `json:"root"`  // absolute; empty for the real root
	Paths []string          `json:"paths"` // absolute
	Given map[string]string `json:"given"` // from --prop
	PID1  bool              `json:"pid1"`
	UID   uint32            `json:"uid"`
	// Chroot is the host's folder that is the instance's real root, under --chroot.
	Chroot string `json:"chroot,omitempty"`
	// Kept is for inputs.Request: what was read from those Paths that are pipes.
	// The texts are empty for a caller who may not reload.
	Kept map[string][]byte `json:"kept,omitempty"`
	// Env is those of halinit's variables that the files name. Only root and
	// halinit's own user get the values; for others each is ${env.NAME}.
	Env map[string]string `json:"env,omitempty"`
}

// Census is what only halinit itself can count, for finding leaks.
type Census struct {
	Goroutines int    `json:"goroutines"`
	HeapBytes  uint64 `json:"heap_bytes"` // after a collection
}
