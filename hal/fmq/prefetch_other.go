//go:build !amd64

package fmq

func prefetchForWrite(*byte) {}
