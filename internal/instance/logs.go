package instance

import (
	"slices"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/log/logsocket"
)

// serveLogs takes logd's and syslogd's sockets, where /dev is halinit's to fill.
func (in *instance) serveLogs(config *rcload.Config) {
	if !in.options.Inputs.PID1 {
		return
	}
	in.logSockets = logsocket.Serve(logsocket.Options{
		Root: in.options.Inputs.Root,
		Declared: func(name string) bool {
			return slices.ContainsFunc(config.Services, func(service *rcload.Service) bool {
				return slices.ContainsFunc(service.Sockets, func(socket rcload.Socket) bool { return socket.Name == name })
			})
		},
		Deliver: in.supervisor.AddOutput,
		Log:     in.log.Logger,
	})
}
