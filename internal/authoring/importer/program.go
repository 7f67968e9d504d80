package importer

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
)

// program is one process of a [program:NAME], on its way to being a service.
type program struct {
	*values
	name     string // supervisord's
	service  string
	group    group
	priority int

	words   []string
	options []option
	// startIf names the variable that decides whether it starts.
	startIf string
	// loose names the variables that stand alone as an unquoted word of the command.
	loose []string
}

type option struct {
	key    string // the setting that it comes from
	tokens []string
}

func (c *supervisord) newProgram(from *section, name string, g group, number, count int) *program {
	p := &program{values: c.values(from), group: g}
	p.defined["program_name"], p.defined["group_name"] = name, g.name
	p.defined["process_num"], p.defined["numprocs"] = strconv.Itoa(number), strconv.Itoa(count)
	p.name, p.priority = p.now("process_name", name), p.integer("priority", defaultPriority)
	if count > 1 && (!p.has("process_name") || !strings.Contains(from.settings["process_name"].value, "%(process_num)")) {
		p.reject("numprocs", "process_name must have %%(process_num) in it")
	}
	if g.declared || count > 1 {
		p.add("numprocs", "class", slices.Compact([]string{"default", validName(g.name)})...)
	}
	own := p.assignments()
	p.define(own)
	p.readCommand()
	if count > 1 || strings.Contains(strings.Join(p.words, " "), "SUPERVISOR_") {
		own = slices.Insert(own, 0, assignment{"SUPERVISOR_GROUP_NAME", g.name}, assignment{"SUPERVISOR_PROCESS_NAME", p.name})
	}
	p.readContext(slices.Concat(c.environment, own))
	p.readLifeCycle()
	p.readOutput()
	return p
}

// add checks an option now, so that no service is written that has lost its user.
func (p *program) add(key, name string, args ...string) {
	if err := keyword.Option(name).CheckWritten(args); err != nil {
		p.reject(key, "%v", err)
	}
	p.options = append(p.options, option{key, append([]string{name}, args...)})
}

func (p *program) readCommand() {
	command := p.text("command", "")
	words, err := splitWords(command)
	if err != nil && !p.failed {
		p.reject("command", "%v", err)
	}
	p.noteOddity(p.position("command"), command)
	p.words = words
	unquoted := strings.Fields(command)
	for _, word := range words {
		if name, ok := variableName(word); ok && slices.Contains(unquoted, word) {
			p.loose = append(p.loose, name)
		}
	}
}

// readContext reads who and where it runs as.
func (p *program) readContext(environment []assignment) {
	if user := p.text("user", p.user); user != "" {
		p.add("user", "user", rcOption(user, ""))
	}
	last := map[string]int{}
	for i, a := range environment {
		last[a.name] = i
	}
	for i, a := range environment {
		inherited := a.value == variable(a.name) && a.name != "HOME" && a.name != "USER"
		if last[a.name] == i && !inherited {
			p.noteOddity(p.position("environment"), a.value)
			p.add("environment", "setenv", a.name, rcOption(a.value, ":-")) // supervisord takes an empty variable.
		}
	}
	if len(p.words) > 0 && strings.Contains(p.words[0], mark) { // halinit does not expand a program.
		p.words = slices.Insert(p.words, 0, "/usr/bin/env")
	}
	if dir := p.text("directory", p.dir); dir != "" {
		p.add("directory", "workdir", rcOption(dir, ""))
	}
	if umask := p.now("umask", p.umask); umask != "" {
		p.add("umask", "umask", strings.TrimPrefix(umask, "0o"))
	}
}

func (p *program) readLifeCycle() {
	p.startIf, _ = variableName(p.text("autostart", ""))
	if p.startIf != "" || !p.boolean("autostart", true) {
		p.add("autostart", "disabled")
	}

	onlyAfterFailure := strings.EqualFold(p.now("autorestart", "unexpected"), "unexpected")
	if onlyAfterFailure {
		p.add("autorestart", "on_success", "stop")
	}
	if onlyAfterFailure || p.boolean("autorestart", true) {
		p.add("autorestart", "restart_backoff", "1", "3") // supervisord's own pace
	} else {
		p.add("autorestart", "oneshot")
	}
	p.dismiss("exitcodes", func(value string) bool { return !onlyAfterFailure || value == "0" })
	p.dismiss("startsecs", func(value string) bool { return value == "0" })

	if signal := strings.TrimPrefix(strings.ToUpper(p.now("stopsignal", "TERM")), "SIG"); signal != "TERM" {
		if _, err := strconv.Atoi(signal); err != nil {
			signal = "SIG" + signal
		}
		p.add("stopsignal", "stop_signal", signal)
	}
	p.add("stopwaitsecs", "stop_timeout", strconv.Itoa(p.integer("stopwaitsecs", 10)))
	if !p.boolean("stopasgroup", false) {
		p.add("stopasgroup", "stop_mode", "main")
	}
	p.dismiss("killasgroup", func(value string) bool { return slices.Contains(truths(), value) })
}

// dismiss counts a setting as carried over if it only asks for what halinit does anyway.
func (p *program) dismiss(key string, holds func(value string) bool) {
	if setting := p.from.settings[key]; setting != nil && holds(strings.ToLower(setting.value)) {
		setting.used = true
	}
}

// readOutput knows the ways in which a container's file sends output to supervisord's own, or nowhere.
func (p *program) readOutput() {
	mode := func(stream string) (mode string) {
		p.dismiss(stream+"_logfile", func(file string) bool {
			switch file {
			case "none", "off", "/dev/null":
				mode = "discard"
			case "/dev/stdout", "/dev/stderr", "/dev/fd/1", "/dev/fd/2", "/proc/self/fd/1", "/proc/self/fd/2", "/proc/1/fd/1", "/proc/1/fd/2":
				mode = "raw"
			}
			return mode != ""
		})
		for _, key := range []string{"_logfile_maxbytes", "_logfile_backups"} {
			p.dismiss(stream+key, func(string) bool { return mode != "" })
		}
		return mode
	}
	out, errs := mode("stdout"), mode("stderr")
	if p.boolean("redirect_stderr", false) {
		errs = out
	}
	switch {
	case out == "discard" && errs == "discard":
		p.add("stdout_logfile", "output", "discard")
	case out == "discard" || errs == "discard":
		p.from.settings[map[bool]string{true: "stdout_logfile", false: "stderr_logfile"}[out == "discard"]].used = false
	case cmp.Or(out, errs) == "raw":
		p.add("stdout_logfile", "output", "raw")
	}
}

func (p *program) write() {
	if p.service != p.name {
		p.note(p.from.pos, "[%s] %s is named %s here", p.from.name, p.name, p.service)
	}
	if len(p.loose) > 0 {
		p.note(p.position("command"), "[%s] %s: each stays one argument and must not be empty, where supervisord would split its value at spaces",
			p.from.name, strings.Join(p.loose, ", "))
	}
	p.noteUnused()
	p.script.section(at(p.position("command")), "service", append([]string{p.service}, rcWords(p.words)...)...)
	for _, o := range p.options {
		p.line(at(p.position(o.key)), o.tokens[0], o.tokens[1:]...)
	}
	if from := at(p.position("autostart")); p.startIf != "" {
		for _, truth := range append(truths(), "True", "TRUE") {
			p.script.section(from, "on", "boot", "&&", "property:env."+p.startIf+"="+truth)
			p.line(from, "start", p.service)
		}
	}
}
