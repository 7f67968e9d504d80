package main

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/halinit/halinit/bench/internal/load"
	"github.com/halinit/halinit/properties"
)

// The main thread stays main's, so that tracing it alone shows what a read does.
func init() {
	if len(os.Args) > 1 && os.Args[1] == "read-property" {
		runtime.LockOSThread()
	}
}

// readProperty reads one property among a thousand, between two calls of getppid
// that mark the stretch in a trace.
func readProperty(o load.Options) error {
	props, err := properties.Open()
	if err != nil {
		return err
	}
	const among = 1000
	if err := fill(props, among); err != nil {
		return err
	}
	name := propertyName(among / 2)
	runtime.GC()

	os.Getppid()
	start := time.Now()
	for range o.Size {
		if value := props.Get(name); value != name {
			return fmt.Errorf("%s is %q", name, value)
		}
	}
	elapsed := time.Since(start)
	os.Getppid()
	return load.Report(load.Result{Calls: o.Size, Elapsed: elapsed})
}

// setProperties sets and reads as many properties as the size says.
func setProperties(o load.Options) error {
	props, err := properties.Open()
	if err != nil {
		return err
	}
	return timeWork(func() error { return fill(props, o.Size) })
}

func fill(props *properties.Client, count int) error {
	for i := range count {
		if err := props.Set(context.Background(), propertyName(i), propertyName(i)); err != nil {
			return err
		}
	}
	for i := range count {
		if name := propertyName(i); props.Get(name) != name {
			return fmt.Errorf("%s was lost", name)
		}
	}
	return nil
}

// propertyName counts upwards, which is the worst order for a plain tree.
func propertyName(i int) string { return fmt.Sprintf("vendor.bench.p%06d", i) }
