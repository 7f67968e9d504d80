// Package binder is the wing of what carries a call between processes. driver
// is the contract. kernel meets it with Linux's binder device, and user with a
// broker, which brokerproto speaks to, and with the shared memory of shm.
// emulate gives Android's own programs a device where the kernel has none, out of
// trap, rules and bridge. tap reports calls to tracers.
//
// It may import log and the wings below that, but not prop.
package binder
