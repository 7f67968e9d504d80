package supervisor_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"testing"

	initrc "github.com/halinit/halinit/etc/init"
	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/supervisor"
)

func TestMain(m *testing.M) {
	launcher.RunIfAsked()
	m.Run()
}

func Example() {
	const rc = `
service greeter /bin/echo hello ${who}
    oneshot

on init
    setprop who world

on property:init.svc.greeter=stopped
    setprop sys.powerctl shutdown
`
	quiet := slog.New(slog.DiscardHandler)
	config, _, err := rcload.Load(rcload.Options{Embedded: initrc.Script + rc, Only: true})
	if err != nil {
		log.Fatal(err)
	}
	store, err := propserver.NewStore(propserver.StoreOptions{Logger: quiet})
	if err != nil {
		log.Fatal(err)
	}
	hub, err := servicelog.NewHub(os.Stdout, servicelog.Console, quiet)
	if err != nil {
		log.Fatal(err)
	}
	s, err := supervisor.New(supervisor.Options{Config: config, Properties: store, Logs: hub, Logger: quiet})
	if err != nil {
		log.Fatal(err)
	}
	status, err := s.Run(context.Background())
	hub.Close()
	fmt.Println(status, err)
	// Output:
	// greeter | hello world
	// 0 <nil>
}
