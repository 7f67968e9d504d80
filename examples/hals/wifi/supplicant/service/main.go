// Command service is the wifi.supplicant HAL, at versions 1.0 and 1.1. It is lazy,
// and also answers on a socket that its rc file has halinit make.
package main

//go:generate go run github.com/halinit/halinit/cmd/halgen -r android.hardware:../../.. -L go -o .. android.hardware.wifi.supplicant@1.0 android.hardware.wifi.supplicant@1.1

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"strconv"
	"strings"

	v11 "github.com/halinit/halinit/examples/hals/wifi/supplicant/android.hardware.wifi.supplicant/v1_1"
	"github.com/halinit/halinit/hal"
)

func main() {
	log.SetFlags(0)
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	control, err := controlSocket()
	if err != nil {
		return err
	}
	defer control.Close()
	go answerPings(control)

	ctx, terminate := context.WithCancel(context.Background())
	defer terminate()
	// One registration covers 1.0 too, since 1.1 extends it.
	daemon := newSupplicant(os.Getenv("HALINIT_ROOT")+"/sys/class/net", terminate)
	if err := v11.RegisterLazyISupplicant(context.Background(), "default", daemon); err != nil {
		return err
	}
	return hal.Serve(ctx)
}

func controlSocket() (net.PacketConn, error) {
	fd, err := strconv.Atoi(os.Getenv("ANDROID_SOCKET_wpa_wlan0"))
	if err != nil {
		return nil, errors.New("ANDROID_SOCKET_wpa_wlan0 is not set; the rc file needs: socket wpa_wlan0 dgram 660 wifi wifi")
	}
	file := os.NewFile(uintptr(fd), "wpa_wlan0")
	defer file.Close()
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, fmt.Errorf("cannot use the control socket: %w", err)
	}
	return conn, nil
}

// answerPings speaks the one word of wpa_supplicant's text protocol that shows that it is alive.
func answerPings(control net.PacketConn) {
	request := make([]byte, 256)
	for {
		n, from, err := control.ReadFrom(request)
		if err != nil {
			return
		}
		reply := "UNKNOWN COMMAND\n"
		if strings.TrimSpace(string(request[:n])) == "PING" {
			reply = "PONG\n"
		}
		if _, err := control.WriteTo([]byte(reply), from); err != nil {
			log.Print("cannot answer on the control socket: ", err)
		}
	}
}
