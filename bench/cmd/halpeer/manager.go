package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"time"

	echo "github.com/halinit/halinit/bench/echo/bench.echo/v1_0"
	"github.com/halinit/halinit/bench/internal/load"
	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/properties"
)

// timeFirstCalls takes turns to call the stopped rc service "lazy", and to start
// the same program itself. Each starts on a machine that has gone idle.
func timeFirstCalls(o load.Options) error {
	ctx := context.Background()
	props, err := properties.Open()
	if err != nil {
		return err
	}
	var starts load.Starts
	for range o.Size {
		time.Sleep(o.Pause)
		firstCall, err := timeFirstCall(ctx, o.Address)
		if err != nil {
			return err
		}
		if err := props.Wait(ctx, "init.svc.lazy", "stopped"); err != nil {
			return err
		}
		time.Sleep(o.Pause)
		registration, err := timeRegistration(ctx)
		if err != nil {
			return err
		}
		starts.FirstCall = append(starts.FirstCall, firstCall)
		starts.Registration = append(starts.Registration, registration)
	}
	return load.Report(starts)
}

func timeFirstCall(ctx context.Context, instance string) (time.Duration, error) {
	start := time.Now()
	service, err := echo.GetIEcho(ctx, instance)
	if err != nil {
		return 0, err
	}
	defer service.Release()
	_, err = service.Add(ctx, 1, 2)
	return time.Since(start), err
}

// timeRegistration leaves out the call with which a lazy HAL goes on to ask about
// its clients, since it is registered before that.
func timeRegistration(ctx context.Context) (time.Duration, error) {
	cmd := exec.CommandContext(ctx, os.Args[0], "serve", "-address", "direct")
	cmd.Stderr = os.Stderr
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return 0, err
	}
	start := time.Now()
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	_, err = bufio.NewReader(stdout).ReadString('\n')
	elapsed := time.Since(start)
	err = errors.Join(err, cmd.Process.Kill())
	_ = cmd.Wait() // It was killed.
	return elapsed, err
}

// registerMany registers, lists and gets as many HALs as the size says.
func registerMany(o load.Options) error {
	ctx := context.Background()
	if _, err := hal.Instances(ctx, echo.IEchoDescriptor); err != nil {
		return err
	}
	return timeWork(func() error {
		for i := range o.Size {
			if err := echo.RegisterIEcho(ctx, strconv.Itoa(i), new(server)); err != nil {
				return err
			}
		}
		instances, err := hal.Instances(ctx, echo.IEchoDescriptor)
		if err != nil {
			return err
		} else if len(instances) != o.Size {
			return fmt.Errorf("%d HALs are listed, not %d", len(instances), o.Size)
		}
		for _, instance := range instances {
			service, err := echo.GetIEcho(ctx, instance)
			if err != nil {
				return err
			}
			service.Release()
		}
		return nil
	})
}

// timeWork reports how long work takes, once the harness has said go.
func timeWork(work func() error) error {
	load.Ready()
	if err := load.Await(); err != nil {
		return err
	}
	start := time.Now()
	if err := work(); err != nil {
		return err
	}
	return load.Report(load.Result{Elapsed: time.Since(start)})
}
