// Package boot is the wing that leads from files to decisions and processes.
// inputs and rcload read what a boot starts from, machine decides what to do,
// launcher turns itself into a service, and status and timeline say how it went.
//
// It may import manager and the wings below that.
package boot
