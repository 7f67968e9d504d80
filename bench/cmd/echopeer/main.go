// Command echopeer is "the echo": Go's package net over SOCK_SEQPACKET, with no
// encoding and no allocation.
package main

import (
	"net"

	"github.com/halinit/halinit/bench/internal/load"
)

func main() {
	load.Main(map[string]func(load.Options) error{"serve": serve, "call": call})
}

func serve(o load.Options) error {
	listener, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: o.Address})
	if err != nil {
		return err
	}
	load.Ready()
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		go echo(conn, make([]byte, o.Size))
	}
}

func echo(conn net.Conn, buffer []byte) {
	defer conn.Close()
	for {
		n, err := conn.Read(buffer)
		if err == nil {
			_, err = conn.Write(buffer[:n])
		}
		if err != nil {
			return
		}
	}
}

func call(o load.Options) error {
	conn, err := net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: o.Address})
	if err != nil {
		return err
	}
	answer := make([]byte, o.Size)
	return load.Drive(o, func(message []byte) ([]byte, error) {
		if _, err := conn.Write(message); err != nil {
			return nil, err
		}
		n, err := conn.Read(answer)
		return answer[:n], err
	})
}
