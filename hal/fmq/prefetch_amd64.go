package fmq

// prefetchForWrite starts to take a cache line away from other CPUs. It cannot fault.
//
//go:noescape
func prefetchForWrite(address *byte)
