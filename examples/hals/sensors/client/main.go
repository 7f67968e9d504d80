// Command client, installed as sensors_test, averages a hundred readings.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	sensors "github.com/halinit/halinit/examples/hals/sensors/android.hardware.sensors/v2_0"
	"github.com/halinit/halinit/hal/fmq"
)

const readings = 100

func main() {
	log.SetFlags(0)
	log.SetPrefix("sensors_test: ")
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	sensor, err := sensors.GetISensors(ctx, "default")
	if err != nil {
		return err
	}
	defer sensor.Release()

	queue, err := fmq.New[sensors.Event](fmq.Synchronized, 32)
	if err != nil {
		return err
	}
	defer queue.Close()
	queue.Notify(queue.Flag(), uint32(sensors.EventQueueFlagBitsReadAndProcess), uint32(sensors.EventQueueFlagBitsEventsRead))
	sensor.OnDeath(func() { queue.Close() }) // A queue cannot tell that its peer has gone.
	if err := errors.Join(sensor.Initialize(ctx, queue.Descriptor()), sensor.Activate(ctx, int64(time.Millisecond))); err != nil {
		return err
	}

	var mean [3]float32
	var batch [16]sensors.Event
	for left := readings; left > 0; {
		n, err := queue.Read(ctx, batch[:min(left, len(batch))])
		if err != nil {
			return fmt.Errorf("no more events: %w", err)
		}
		for _, event := range batch[:n] {
			for axis, value := range event.Acceleration {
				mean[axis] += value / readings
			}
		}
		left -= n
	}
	fmt.Printf("%d events, on average %.2f m/s²\n", readings, mean)
	return sensor.Activate(ctx, 0)
}
