package fmq_test

import (
	"context"
	"fmt"

	"github.com/halinit/halinit/hal/fmq"
)

func Example() {
	ctx := context.Background()
	writer, err := fmq.New[int16](fmq.Synchronized, 1024)
	if err != nil {
		panic(err)
	}
	defer writer.Close()

	// A HAL call would take the descriptor to another process.
	reader, err := fmq.Open[int16](writer.Descriptor())
	if err != nil {
		panic(err)
	}
	defer reader.Close()

	if err := writer.Write(ctx, 3, 1, 4); err != nil {
		panic(err)
	}
	samples := make([]int16, 64)
	n, err := reader.Read(ctx, samples)
	fmt.Println(samples[:n], err)
	// Output: [3 1 4] <nil>
}
