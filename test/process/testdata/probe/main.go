// Command probe does for the tests what a shell cannot.
package main

import (
	"fmt"
	"log"
	"net"
	"os"
	"strconv"

	"github.com/coreos/go-systemd/v22/activation"
	"github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"
)

func main() {
	switch arg := os.Args[2]; os.Args[1] {
	case "serve": // answers on the socket of that name, found as systemd's clients find it
		listener := must(activation.ListenersWithNames())[arg][0]
		fmt.Println("serving")
		for {
			conn := must(listener.Accept())
			fmt.Fprint(conn, "hello")
			conn.Close()
		}
	case "describe": // the socket whose descriptor is in that variable
		fd := must(strconv.Atoi(os.Getenv(arg)))
		option := func(name int) int { return must(unix.GetsockoptInt(fd, unix.SOL_SOCKET, name)) }
		fmt.Printf("type=%d listen=%d passcred=%d\n", option(unix.SO_TYPE), option(unix.SO_ACCEPTCONN), option(unix.SO_PASSCRED))
	case "notify": // more often than a socket's queue holds
		for range 1000 {
			if !must(daemon.SdNotify(false, arg)) {
				log.Fatal("there is no NOTIFY_SOCKET")
			}
		}
	case "fill": // that many MiB
		const flags = unix.MAP_ANON | unix.MAP_PRIVATE | unix.MAP_POPULATE
		must(unix.Mmap(-1, 0, must(strconv.Atoi(arg))<<20, unix.PROT_WRITE, flags))
	case "flags": // of that network interface
		fmt.Println(must(net.InterfaceByName(arg)).Flags)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
