package importer

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
)

// values reads the settings of one of supervisord's sections.
type values struct {
	*supervisord
	from    *section
	defined map[string]string // for %(NAME)s
	failed  bool
}

func (c *supervisord) values(from *section) *values {
	v := &values{supervisord: c, from: from, defined: map[string]string{}, failed: from.damaged}
	v.define(c.environment)
	return v
}

func (v *values) define(environment []assignment) {
	for _, a := range environment {
		v.defined["ENV_"+a.name] = a.value
	}
}

func (v *values) has(key string) bool { return v.from.settings[key] != nil }

func (v *values) position(key string) diag.Position {
	if v.has(key) {
		return v.from.settings[key].pos
	}
	return v.from.pos
}

func (v *values) reject(key, format string, args ...any) {
	var hint string
	if v.has(key) {
		hint = oddity(v.from.settings[key].value)
	}
	v.fail(v.position(key), codeBadValue, "cannot convert [%s]: %s: %s%s", v.from.name, key, fmt.Sprintf(format, args...), hint)
	v.failed = true
}

// text returns a value in which the environment's variables are still open.
func (v *values) text(key, fallback string) string {
	setting := v.from.settings[key]
	if setting == nil {
		return fallback
	}
	setting.used = true
	text, err := expand(setting.value, func(name string) (string, bool) {
		if value, ok := v.defined[name]; ok {
			return value, true
		}
		switch name {
		case "here":
			return setting.here, true
		case "host_node_name":
			return variable("HOSTNAME"), true
		}
		name, ok := strings.CutPrefix(name, "ENV_")
		return variable(name), ok && name != "" && validName(name) == name
	})
	if err != nil {
		v.reject(key, "%v", err)
		return fallback
	}
	return text
}

// now returns a value that an rc file cannot leave open, with the variables that are set at this moment.
func (v *values) now(key, fallback string) string {
	settled := true
	text := fill(v.text(key, fallback), func(text string) string { return text }, func(name string) string {
		value, ok := os.LookupEnv(name)
		if ok {
			v.note(v.position(key), "[%s] %s is fixed at the value that %s had during the conversion", v.from.name, key, name)
		} else {
			v.reject(key, "an rc file cannot take this from the environment; set %s while converting", name)
		}
		settled = settled && ok
		return value
	})
	if !settled {
		return fallback
	}
	return text
}

func (v *values) integer(key string, fallback int) int {
	text := v.now(key, strconv.Itoa(fallback))
	number, err := strconv.ParseInt(text, 10, 32)
	if err != nil {
		v.reject(key, "expected a whole number, found %q", text)
		return fallback
	}
	return int(number)
}

func truths() []string { return []string{"true", "yes", "on", "1"} }

func (v *values) boolean(key string, fallback bool) bool {
	text := strings.ToLower(v.now(key, strconv.FormatBool(fallback)))
	isTrue := slices.Contains(truths(), text)
	if !isTrue && !slices.Contains([]string{"false", "no", "off", "0"}, text) {
		v.reject(key, "expected true or false, found %q", text)
	}
	return isTrue
}

func (v *values) assignments() []assignment {
	list, err := splitAssignments(v.text("environment", ""))
	if err != nil {
		v.reject("environment", "%v", err)
	}
	return list
}

// noteUnused names every setting that has not been read, those with one reason together.
func (v *values) noteUnused() {
	var reasons []string
	keys := map[string][]string{}
	for _, key := range v.from.keys {
		if !v.from.settings[key].used {
			why := whyNot(key)
			if keys[why] = append(keys[why], key); len(keys[why]) == 1 {
				reasons = append(reasons, why)
			}
		}
	}
	for _, why := range reasons {
		v.note(v.position(keys[why][0]), "[%s] %s not carried over: %s", v.from.name, strings.Join(keys[why], ", "), why)
	}
}

func whyNot(key string) string {
	switch key {
	case "startsecs", "startretries":
		return "halinit never gives up on a service; see ready, critical and on_failure"
	case "exitcodes":
		return "only status 0 is a success"
	case "killasgroup":
		return "SIGKILL always takes all of a service's processes"
	case "minfds", "minprocs":
		return "see rlimit"
	case "loglevel", "silent":
		return "see the command loglevel"
	case "pidfile", "nocleanup", "strip_ansi", "identifier", "serverurl":
		return "halinit has no such thing"
	case "files":
		return "supervisord too includes nothing from an included file"
	case "depends_on":
		return "supervisord ignores it too; see after"
	}
	if strings.HasPrefix(key, "stdout_") || strings.HasPrefix(key, "stderr_") || strings.HasPrefix(key, "logfile") || key == "childlogdir" {
		return "all output goes to halinit's own, and to halinit logs"
	}
	return "supervisord has no such setting here"
}
