// Package conformance holds the tests that every binder driver must pass.
//
// Each test makes a domain of real processes: a context manager, some peers, and
// the test itself as a client. All but the test are this binary again, serving a
// puppet object that does what it is told. When a test ends, every process that
// is left closes its connection and must have no goroutine or descriptor to show
// for it.
//
// The drivers are in drivers_test.go. The kernel's part runs under "make test-kernel".
package conformance
