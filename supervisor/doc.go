// Package supervisor runs rc files: it works through their actions, starts and
// restarts their services, reaps every orphan, and shuts all of it down in order.
//
// To do that in a program of your own, call [Init] first in main, and then make a
// [Runner] from files that package rcparse has read. [Supervisor] and [Options] are
// the same engine as halinit itself wires it, and take types that only halinit has.
//
// # What it takes over
//
// From the call of [Runner.Run] until its return:
//
//   - It waits for every child of the process, and makes the process the subreaper of its
//     descendants. So only one can run at a time, and nothing else may use os/exec: its Wait
//     would find the child gone. At the end it ends every child that began meanwhile.
//   - It runs the program's own executable again, to apply the options for which Go has
//     no hook between fork and exec. Such a run ends in [Init], after the initialisers
//     of the program's packages, which should therefore be quick and do nothing outward.
//   - It makes cgroups below the process's own where it may, and under cgroup v2 may move
//     the process into one. It marks inherited descriptors close-on-exec, for good.
//   - Commands such as mount, hostname and setrlimit act on the real machine and process.
//
// It catches no signal but SIGCHLD: end it through its context. It opens no socket
// for halinit's commands, serves no HALs, and keeps properties in memory alone.
//
// All decisions are taken on the goroutine that calls Run. Whatever may block, from
// a fork to a write to a FIFO, happens elsewhere and reports back, so it always answers.
package supervisor
