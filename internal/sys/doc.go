// Package sys is the wing of small packages that each wrap one thing of Linux's,
// such as paths below a root, users and groups, or the peer of a socket. None
// knows what a service or a HAL is.
//
// It may import text.
package sys
