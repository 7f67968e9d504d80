// Command server greets over HTTP, in capitals while the property app.shout is 1.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/halinit/halinit/properties"
)

func main() {
	log.SetFlags(0)
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	props, err := properties.Open()
	if err != nil {
		return err
	}
	defer props.Close()

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", cmp.Or(os.Getenv("ADDRESS"), ":8080"))
	if err != nil {
		return err
	}
	log.Println("listening on", listener.Addr())
	if err := props.Set(ctx, "app.address", listener.Addr().String()); err != nil {
		return err
	}
	// "ready notify" holds the worker back until this.
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		return err
	}

	server := http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		greeting := "hello"
		// Reading a property is a look at shared memory, cheap enough for every request.
		if props.Get("app.shout") == "1" {
			greeting = strings.ToUpper(greeting)
		}
		fmt.Fprintln(w, greeting)
	})}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	return errors.Join(err, server.Shutdown(context.Background()))
}
