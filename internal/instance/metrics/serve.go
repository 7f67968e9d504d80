package metrics

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
)

const (
	maxRequest     = 16 << 10
	maxConnections = 64
	// patience bounds the reading of a request, the asking of halinit, and the reply, each.
	patience = 5 * time.Second

	plainText = "text/plain; charset=utf-8"
)

// Serve answers /metrics and /healthz until the listener is closed.
//
// It speaks only as much HTTP as a scraper needs, one request to a connection.
// Package net/http would add megabytes, and start-up time, to PID 1 and to every getprop.
func Serve(ctx context.Context, listener net.Listener) {
	var s server
	for {
		conn, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // Out of descriptors, or the client has left.
			time.Sleep(100 * time.Millisecond)
		default:
			s.admit(conn)
			go s.serve(ctx, conn)
		}
	}
}

type server struct {
	mu    sync.Mutex
	conns []net.Conn // oldest first

	asking sync.Mutex // so that scrapers cost halinit one request at a time
}

// admit makes room by dropping the oldest, so that idle connections cannot keep a scraper out.
func (s *server) admit(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) == maxConnections {
		s.conns[0].Close()
		s.conns = s.conns[1:]
	}
	s.conns = append(s.conns, conn)
}

func (s *server) dismiss(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	conn.Close()
	s.conns = slices.DeleteFunc(s.conns, func(other net.Conn) bool { return other == conn })
}

func (s *server) serve(ctx context.Context, conn net.Conn) {
	defer s.dismiss(conn)
	_ = conn.SetDeadline(time.Now().Add(patience)) // If it is closed, reading fails.
	method, path := readRequest(conn)
	r := s.answer(ctx, method, path)
	head := fmt.Sprintf("HTTP/1.1 %s\r\nContent-Type: %s\r\nContent-Length: %d\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n", r.status, r.kind, len(r.body))
	if method == "HEAD" {
		r.body = ""
	}
	_ = conn.SetDeadline(time.Now().Add(patience))
	_, _ = io.WriteString(conn, head+r.body) // A client that has gone needs no answer.
}

// readRequest returns an empty method for what is not a whole request.
func readRequest(conn net.Conn) (method, path string) {
	lines := bufio.NewScanner(io.LimitReader(conn, maxRequest))
	lines.Scan()
	words := strings.Fields(lines.Text())
	if len(words) != 3 || !strings.HasPrefix(words[2], "HTTP/1.") {
		return "", ""
	}
	for lines.Scan() {
		if lines.Text() == "" {
			path, _, _ = strings.Cut(words[1], "?")
			return words[0], path
		}
	}
	return "", ""
}

type response struct{ status, kind, body string }

func (s *server) answer(ctx context.Context, method, path string) response {
	switch {
	case method == "":
		return response{"400 Bad Request", plainText, "expected an HTTP/1 request of at most 16 KiB\n"}
	case path != "/metrics" && path != "/healthz":
		return response{"404 Not Found", plainText, "try /metrics or /healthz\n"}
	case method != "GET" && method != "HEAD":
		return response{"405 Method Not Allowed", plainText, "try GET\n"}
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s.asking.Lock()
	defer s.asking.Unlock()

	good := response{"200 OK", plainText, "healthy\n"}
	var err error
	if path == "/metrics" {
		var page []byte
		page, err = Gather(ctx)
		good.kind, good.body = "text/plain; version=0.0.4; charset=utf-8", string(page)
	} else {
		var report status.Report
		if report, err = ask(ctx); err == nil {
			err = status.Health(report, time.Now())
		}
	}
	if err != nil {
		return response{"503 Service Unavailable", plainText, err.Error() + "\n"}
	}
	return good
}
