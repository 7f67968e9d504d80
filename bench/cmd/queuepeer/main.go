// Command queuepeer streams 64-byte messages, one at a time, to a child of its own:
// through a message queue, or through a pipe. Both hold 64 KiB.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"github.com/halinit/halinit/bench/internal/load"
	"github.com/halinit/halinit/hal/fmq"
	"github.com/halinit/halinit/hwbinder"
)

// message starts with its number, from 1, or with 0 to end the stream.
type message [8]uint64

func main() {
	ctx, cancel := context.WithCancel(context.Background()) // A real program's can be cancelled.
	defer cancel()
	load.Main(map[string]func(load.Options) error{
		"queue":      func(o load.Options) error { return writeQueue(ctx, o) },
		"read-queue": func(o load.Options) error { return readQueue(ctx, o) },
		"pipe":       writePipe,
		"read-pipe":  readPipe,
	})
}

func writeQueue(ctx context.Context, o load.Options) error {
	queue, err := fmq.New[message](fmq.Synchronized, 1024)
	if err != nil {
		return err
	}
	descriptor := queue.Descriptor()
	file := descriptor.Handle.Files[0]
	descriptor.Handle = nil
	text, err := json.Marshal(descriptor)
	if err != nil {
		return err
	}
	return stream(o, file, func(m *message) error { return queue.Write(ctx, *m) }, "read-queue", "-address", string(text))
}

func readQueue(ctx context.Context, o load.Options) error {
	var descriptor hwbinder.Queue
	if err := json.Unmarshal([]byte(o.Address), &descriptor); err != nil {
		return err
	}
	descriptor.Handle = &hwbinder.Handle{Files: []*os.File{os.Stdin}}
	queue, err := fmq.Open[message](descriptor)
	if err != nil {
		return err
	}
	return drain(func(m *[1]message) error { return queue.ReadFull(ctx, m[:]) })
}

// The pipe blocks in the kernel, which is quicker than going through Go's poller.
func writePipe(o load.Options) error {
	var fds [2]int
	if err := syscall.Pipe2(fds[:], syscall.O_CLOEXEC); err != nil {
		return err
	}
	return stream(o, os.NewFile(uintptr(fds[0]), "pipe"), func(m *message) error {
		_, err := syscall.Write(fds[1], bytesOf(m))
		return err
	}, "read-pipe")
}

func readPipe(load.Options) error {
	return drain(func(m *[1]message) error {
		_, err := syscall.Read(0, bytesOf(&m[0]))
		return err
	})
}

func bytesOf(m *message) []byte { return (*[unsafe.Sizeof(*m)]byte)(unsafe.Pointer(m))[:] }

// stream stops the clock only when the child has read the last message.
func stream(o load.Options, input *os.File, write func(*message) error, args ...string) error {
	child := exec.CommandContext(context.Background(), os.Args[0], args...)
	child.Stdin, child.Stderr = input, os.Stderr
	child.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	runtime.LockOSThread() // That signal comes when the thread ends.
	output, err := child.StdoutPipe()
	if err == nil {
		err = child.Start()
	}
	if err == nil {
		_, err = fmt.Fscanln(output, new(string))
	}
	if err != nil {
		return err
	}

	m := new(message)
	allocations, start := load.Allocations(), time.Now()
	for time.Since(start) < o.Duration {
		for range 1000 {
			m[0]++
			if err := write(m); err != nil {
				return err
			}
		}
	}
	result := load.Stream{Messages: m[0], Allocations: load.Allocations() - allocations}
	var readers uint64
	if err = write(new(message)); err == nil {
		_, err = fmt.Fscanln(output, &readers)
	}
	result.Elapsed, result.Allocations = time.Since(start), result.Allocations+readers
	if err := errors.Join(err, child.Wait()); err != nil {
		return err
	}
	return load.Report(result)
}

// drain checks each message, and prints how many allocations it made.
func drain(read func(*[1]message) error) error {
	m := new([1]message)
	load.Ready()
	allocations := load.Allocations()
	for want := uint64(1); ; want++ {
		switch err := read(m); {
		case err != nil:
			return err
		case m[0][0] == 0:
			_, err := fmt.Println(load.Allocations() - allocations)
			return err
		case m[0][0] != want:
			return fmt.Errorf("message %d came in place of %d", m[0][0], want)
		}
	}
}
