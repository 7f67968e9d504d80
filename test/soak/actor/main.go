// Command actor plays the HALs and clients of the soak test.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hwbinder"
)

const answer = 97

// mortality is the chance that a call ends with this process killed in the middle of it.
var mortality = flag.Float64("mortality", 0, "chance of dying in each call")

func main() {
	serve := flag.String("serve", "", "instance to serve; without it, call the instances named as arguments")
	lazy := flag.Bool("lazy", false, "exit when idle")
	flag.Parse()
	log.SetFlags(0)
	if *serve == "" {
		callUntilStopped(flag.Args())
		return
	}
	register := freg.RegisterIFreg
	if *lazy {
		register = freg.RegisterLazyIFreg
	}
	ctx := context.Background()
	if err := register(ctx, *serve, slowRegister{}); err != nil {
		log.Fatal("FAULT: ", err)
	}
	if err := hal.Serve(ctx); err != nil {
		log.Fatal("FAULT: ", err)
	}
}

// perhapsDie may have the process killed at some point in the next moments. A
// process that kills itself cannot hit another that has taken over a pid.
func perhapsDie() {
	if rand.Float64() < *mortality {
		time.AfterFunc(rand.N(time.Millisecond), func() { _ = syscall.Kill(os.Getpid(), syscall.SIGKILL) })
	}
}

type slowRegister struct{}

func (slowRegister) GetReg1(context.Context) (uint64, error) {
	perhapsDie()
	time.Sleep(rand.N(time.Millisecond))
	return answer, nil
}

// callUntilStopped gives its calls no deadline and waits for the last of them, so
// it prints its total only if every one returned.
func callUntilStopped(instances []string) {
	stopped, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	var answered atomic.Int64
	var callers sync.WaitGroup
	for _, instance := range instances {
		callers.Go(func() {
			for stopped.Err() == nil {
				err := visit(instance, &answered)
				if err != nil && !errors.Is(err, hwbinder.ErrDeadObject) && !errors.Is(err, hal.ErrUnavailable) {
					log.Print("FAULT: ", err)
				}
				time.Sleep(rand.N(20 * time.Millisecond)) // Now and then long enough for a lazy HAL to exit.
			}
		})
	}
	callers.Wait()
	fmt.Println("every call returned; answered:", answered.Load())
}

func visit(instance string, answered *atomic.Int64) error {
	ctx := context.Background()
	device, err := freg.GetIFreg(ctx, instance)
	if err != nil {
		return err
	}
	defer device.Release()
	for range rand.N(5) {
		perhapsDie()
		value, err := device.GetReg1(ctx)
		if err != nil {
			return err
		}
		if value != answer {
			return fmt.Errorf("the answer is %d", value)
		}
		answered.Add(1)
	}
	return nil
}
