// Package instance wires the parts of halinit into one running instance.
//
//	control socket ──┐                  ┌── property socket
//	                 ▼                  ▼
//	             supervisor ◄──────► properties
//	    registrations ▲ │ ▲ ctl.interface_start
//	                  │ ▼ │ service states
//	                   sm ◄── binder driver
//
// Every request from outside passes the policy first.
//
// The packages below it talk to a running instance. The wing may import every other but testkit.
package instance
