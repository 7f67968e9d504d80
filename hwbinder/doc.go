// Package hwbinder is Android's HIDL transport: parcels, objects, transactions
// and death notices, over halinit's userspace driver or the kernel's.
//
// Most programs use it through package hal and the code that halgen writes, and
// come here only for [CallerOf], [AfterReply], the errors and [Handle].
//
// # Who owns what
//
// One rule covers references to objects ([Binder]) and descriptors ([Handle]):
// what you receive is yours, and what you send stays yours. So a client releases
// the results of a call, and a handler its arguments, when each has no more use
// for them. A handler that made something only to return it lets go of it with
// [AfterReply].
//
// The garbage collector releases what was forgotten, but may take minutes, and a
// lazy HAL keeps running until its last client has let go.
//
// # Concurrency
//
// Handlers run concurrently, up to [Options.MaxHandlers]. Oneway calls from one
// process to one object run in order, one at a time. A handler should pass its
// context to the calls that it makes: a call that leads back to a waiting caller
// then runs on that caller's goroutine, so it works even with a pool of one.
package hwbinder
