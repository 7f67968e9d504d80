// Command service is the sensors HAL. It streams events through a message queue.
package main

//go:generate go run github.com/halinit/halinit/cmd/halgen -r android.hardware:../.. -L go -o .. android.hardware.sensors@2.0

import (
	"context"
	"fmt"
	"log"
	"os"
	"sync"
	"time"

	sensors "github.com/halinit/halinit/examples/hals/sensors/android.hardware.sensors/v2_0"
	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hal/fmq"
	"github.com/halinit/halinit/hwbinder"
)

// accelerometer is a sensor whose hardware is a file of three numbers.
type accelerometer struct {
	path string

	mu     sync.Mutex
	events *fmq.Queue[sensors.Event]
	stop   func() // ends the stream, and waits until it has ended
}

func (a *accelerometer) Initialize(_ context.Context, descriptor hwbinder.Queue) error {
	defer descriptor.Handle.Close() // The queue has files of its own.
	events, err := fmq.Open[sensors.Event](descriptor)
	if err != nil {
		return fmt.Errorf("%w: %w", hwbinder.ErrIllegalArgument, err)
	}
	events.Notify(events.Flag(), uint32(sensors.EventQueueFlagBitsReadAndProcess), uint32(sensors.EventQueueFlagBitsEventsRead))

	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stop(); a.events != nil {
		a.events.Close()
	}
	a.events = events
	return nil
}

func (a *accelerometer) Activate(_ context.Context, periodNs int64) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.events == nil {
		return fmt.Errorf("%w: call initialize first", hwbinder.ErrIllegalState)
	}
	if a.stop(); periodNs <= 0 {
		return nil
	}
	ctx, cancel := context.WithCancel(context.Background())
	var streaming sync.WaitGroup
	streaming.Go(func() {
		if err := a.stream(ctx, time.Duration(periodNs)); ctx.Err() == nil {
			log.Print("the stream has ended: ", err)
		}
	})
	a.stop = func() {
		cancel()
		streaming.Wait()
	}
	return nil
}

// stream is the queue's one writer. A client that stops reading only makes it wait.
func (a *accelerometer) stream(ctx context.Context, period time.Duration) error {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for start := time.Now(); ; {
		event := sensors.Event{Timestamp: int64(time.Since(start))}
		text, err := os.ReadFile(a.path)
		if err == nil {
			_, err = fmt.Sscan(string(text), &event.Acceleration[0], &event.Acceleration[1], &event.Acceleration[2])
		}
		if err == nil {
			err = a.events.Write(ctx, event)
		}
		if err != nil {
			return err
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func main() {
	log.SetFlags(0)
	ctx := context.Background()
	sensor := &accelerometer{path: os.Getenv("HALINIT_ROOT") + "/sys/class/sensors/accelerometer/xyz", stop: func() {}}
	if err := sensors.RegisterLazyISensors(ctx, "default", sensor); err != nil {
		log.Fatal(err)
	}
	if err := hal.Serve(ctx); err != nil {
		log.Fatal(err)
	}
}
