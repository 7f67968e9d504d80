// Package log is the wing for output. servicelog keeps what services print, and
// logsocket takes what they send to logd or syslog. initlog is halinit's own log,
// and throttle keeps repeats out of it. linewriter writes whole lines for both
// without ever blocking its caller.
//
// It may import keyword, sys and text.
package log
