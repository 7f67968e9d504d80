// Package log is the wing for output. servicelog keeps what services print,
// initlog is halinit's own log, throttle keeps repeats out of that, and
// linewriter writes whole lines for both without ever blocking its caller.
//
// It may import keyword, sys and text.
package log
