// Command embed supervises services from inside a Go program. It waits for a clock
// to tick, restarts it, and shuts down.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/halinit/halinit/rcparse"
	"github.com/halinit/halinit/supervisor"
)

const rc = `
service clock sh -c "while echo tick; do sleep 1; done"
    priority 10
`

func main() {
	supervisor.Init()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	file, problems := rcparse.Parse("clock.rc", []byte(rc))
	if err := problems.Err(); err != nil {
		return err
	}
	runner, err := supervisor.NewRunner(supervisor.Config{
		Files:    []*rcparse.File{file},
		Logger:   slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})),
		OnChange: func(s supervisor.Service) { fmt.Println(s.Name, "is", s.State) },
	})
	if err != nil {
		return err
	}

	ctx, shutDown := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer shutDown()
	operated := make(chan error, 1)
	go func() {
		defer shutDown()
		operated <- operate(ctx, runner)
	}()
	_, err = runner.Run(ctx)
	return errors.Join(err, <-operated)
}

func operate(ctx context.Context, runner *supervisor.Runner) error {
	enough := errors.New("one line is enough")
	err := runner.Follow(ctx, "clock", func(line supervisor.Line) error {
		fmt.Println(line.Service, "says", line.Text)
		return enough
	})
	if !errors.Is(err, enough) {
		return err
	}
	if err := runner.Restart(ctx, "clock"); err != nil {
		return err
	}
	services, err := runner.Status(ctx)
	for _, s := range services {
		fmt.Printf("%s: ready %t, restarts %d\n", s.Name, s.Ready, s.Restarts)
	}
	return err
}
