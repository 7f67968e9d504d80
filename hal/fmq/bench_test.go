package fmq

import "testing"

// BenchmarkWriteAndRead is the work for one message, on one CPU. "make bench" has the rate between processes.
func BenchmarkWriteAndRead(b *testing.B) {
	ctx := patient(b)
	writer, reader := pair[[64]byte](b, Synchronized, 1024)
	var message [1][64]byte
	for b.Loop() {
		if writer.Write(ctx, message[0]) != nil || reader.ReadFull(ctx, message[:]) != nil {
			b.Fatal("the message was lost")
		}
	}
}
