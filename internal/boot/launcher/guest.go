package launcher

import "syscall"

// Guest is a command of "halinit exec": a child of halinit that works for another process.
type Guest struct {
	Args []string
	// Env goes on top of what a service would get.
	Env []string
	// Dir is where it starts, or "" for halinit's own folder.
	Dir   string
	Stdio [3]int
	// Terminal makes stdin its controlling terminal.
	Terminal bool

	// Signals are passed on to it. Closing the channel kills it.
	Signals <-chan syscall.Signal
	// Warn is told if it must do without the binder devices.
	Warn func(string)
}
