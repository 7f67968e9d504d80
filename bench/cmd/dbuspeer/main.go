// Command dbuspeer is an echo method on the dbus-daemon at the given socket.
package main

import (
	"github.com/godbus/dbus/v5"

	"github.com/halinit/halinit/bench/internal/load"
)

const name, path = "bench.Echo", "/echo"

func main() {
	load.Main(map[string]func(load.Options) error{"serve": serve, "call": call})
}

type server struct{}

func (server) Echo(message []byte) ([]byte, *dbus.Error) { return message, nil }

func serve(o load.Options) error {
	conn, err := dbus.Connect("unix:path=" + o.Address)
	if err != nil {
		return err
	}
	if err := conn.Export(server{}, path, name); err != nil {
		return err
	}
	if _, err := conn.RequestName(name, dbus.NameFlagDoNotQueue); err != nil {
		return err
	}
	load.Ready()
	<-conn.Context().Done()
	return nil
}

func call(o load.Options) error {
	conn, err := dbus.Connect("unix:path=" + o.Address)
	if err != nil {
		return err
	}
	object := conn.Object(name, path)
	return load.Drive(o, func(message []byte) (answer []byte, err error) {
		err = object.Call(name+".Echo", 0, message).Store(&answer)
		return answer, err
	})
}
