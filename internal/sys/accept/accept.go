// Package accept runs the accept loop of each of halinit's sockets.
package accept

import (
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/halinit/halinit/internal/sys/peer"
)

const firstPause, longestPause = time.Millisecond, 100 * time.Millisecond

// Loop hands each connection and its caller to receive, which must not block,
// until the listener is closed. It outlasts a shortage of descriptors or memory.
func Loop(listener *net.UnixListener, log *slog.Logger, receive func(*net.UnixConn, peer.Cred)) {
	for pause := firstPause; ; {
		conn, err := listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			if pause == firstPause {
				log.Warn("cannot accept clients for now", "error", err)
			}
			time.Sleep(pause)
			pause = min(2*pause, longestPause)
			continue
		}
		pause = firstPause
		if caller, err := peer.Of(conn); err == nil {
			receive(conn, caller)
		} else {
			conn.Close()
		}
	}
}
