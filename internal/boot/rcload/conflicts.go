package rcload

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/rcparse"
)

// contradictions lists the options that cannot both hold. Each is the beginning of a line.
var contradictions = []struct{ one, other, advice string }{
	{"on_success restart", "oneshot", ""},
	{"on_success restart", "ready exit", ""},
	{"on_success restart", "schedule", ""},
	{"on_failure restart", "oneshot", `to retry a job, write "ready exit" or "on_success stop" in place of "oneshot"`},
	{"on_failure restart", "reboot_on_failure", ""},
	{"on_failure stop", "reboot_on_failure", ""},
	{"on_failure stop", "critical", ""},
	{"on_failure shutdown", "critical", "one ends halinit at the first crash, and the other at the fifth"},
	{"ready exit", "critical", `to end halinit if a job fails, write "on_failure shutdown"`},
	{"schedule", "critical", `to end halinit if a job fails, write "on_failure shutdown"`},
	{"schedule", "restart_period", ""},
	{"pid_file", "ready exit", "a program that forks is a daemon, not a job"},
	{"pid_file", "namespace pid", "the file would hold a pid of the other namespace"},
	{"output raw", "console", ""},
	{"output raw", "stdio_to_kmsg", ""},
	{"output discard", "console", ""},
	{"output discard", "stdio_to_kmsg", ""},
}

// checkTogether reports the options that contradict each other, or lack another.
func (d *decoder) checkTogether() {
	for _, c := range contradictions {
		if line, ok := d.says(c.one); ok {
			if _, both := d.says(c.other); both {
				d.conflict(line, "%s", strings.TrimSuffix(`"`+c.one+`" contradicts "`+c.other+`"; `+c.advice, "; "))
			}
		}
	}
	if line, ok := d.says("healthcheck_grace"); ok && !d.tries("healthcheck") {
		d.conflict(line, `"healthcheck_grace" needs a "healthcheck" line`)
	}
	if line, ok := d.says("ready_timeout"); ok && !d.tries("ready") && !d.tries("pid_file") {
		d.conflict(line, `"ready_timeout" needs a "ready" line, without which a service is ready once it has started`)
	}
}

// says returns the line in force that has a keyword and, if given, an argument.
func (d *decoder) says(words string) (rcparse.Line, bool) {
	name, arg, _ := strings.Cut(words, " ")
	for _, line := range slices.Backward(d.Source.Options) {
		if line.Keyword == name {
			return line, arg == "" || slices.Contains(line.Args, arg)
		}
	}
	return rcparse.Line{}, false
}

// tries reports whether the service has an option, even in a line that is in error.
func (d *decoder) tries(keyword string) bool {
	return d.has(keyword) || slices.ContainsFunc(d.Source.Skipped, func(line rcparse.Line) bool { return line.Keyword == keyword })
}
