// Package binder is the wing of what carries a call between processes. driver
// is the contract. kernel meets it with Linux's binder device, and user with a
// broker, which brokerproto speaks to, and with the shared memory of shm.
//
// It may import log and the wings below that, but not prop.
package binder
