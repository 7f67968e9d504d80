package importer

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

const (
	maxProcesses    = 10_000
	defaultPriority = 999
)

// Supervisord is the [Reader] of a supervisord.conf, with the files that it includes,
// or of one such included file. A program with any error is left out whole.
func Supervisord(path string, raw []byte) (*rcparse.File, rcparse.Diagnostics) {
	c := &supervisord{ini: ini{byName: map[string]*section{}}, budget: maxSize}
	c.readFile(path, raw)
	c.include()
	c.readGlobals(path)
	programs := c.programs()
	for _, section := range c.sections {
		c.noteSection(section)
	}
	if len(programs) == 0 && !c.diags.HasErrors() {
		c.fail(diag.Position{File: path}, codeSyntax, "there is no [program:NAME] section to convert")
	}

	// halinit starts a class in the order of its definitions.
	slices.SortStableFunc(programs, func(a, b *program) int {
		return cmp.Or(cmp.Compare(a.group.priority, b.group.priority), cmp.Compare(a.group.name, b.group.name), cmp.Compare(a.priority, b.priority))
	})
	if i := slices.IndexFunc(programs, func(p *program) bool { return p.group.priority != programs[0].group.priority }); i >= 0 {
		c.note(programs[i].position("priority"), `priority sets the order of starting, but all stop together; `+
			`"after NAME" makes a service wait for another, and stop before it`)
	}
	c.chooseNames(programs)
	for _, p := range programs {
		if c.text.Len() <= textfile.MaxSize { // Beyond that, finish refuses it all.
			p.write()
		}
	}
	return c.finish(path)
}

type supervisord struct {
	script
	ini
	budget int // bytes still to be read

	// From [supervisord].
	environment      []assignment
	user, dir, umask string
	broken           bool
}

// group is a [group:NAME], or else a program by itself.
type group struct {
	name     string
	priority int
	declared bool
}

func (c *supervisord) readFile(path string, raw []byte) {
	if content, ok := c.decode(path, raw, c.budget); ok {
		c.budget -= len(raw)
		c.read(&c.script, path, content)
	}
}

// include reads what the main file includes. As in supervisord, those include nothing further.
func (c *supervisord) include() {
	section := c.byName["include"]
	if section == nil {
		return
	}
	v := c.values(section)
	patterns, pos := strings.Fields(v.now("files", "")), v.position("files")
	for _, pattern := range patterns {
		if !filepath.IsAbs(pattern) {
			pattern = filepath.Join(filepath.Dir(pos.File), pattern)
		}
		paths, _ := filepath.Glob(pattern) // A bad pattern matches nothing.
		paths = slices.DeleteFunc(paths, func(path string) bool {
			return strings.HasPrefix(filepath.Base(path), ".") && !strings.HasPrefix(filepath.Base(pattern), ".")
		})
		if len(paths) == 0 {
			c.note(pos, "[include]: no file here matches %s; convert those files where they are", pattern)
		}
		for _, path := range paths {
			if raw, err := textfile.ReadRawFile(path); err != nil {
				c.fail(pos, "unreadable", "%v", err)
			} else {
				c.readFile(path, raw)
			}
		}
	}
}

func (c *supervisord) readGlobals(path string) {
	v := c.values(c.ini.section("supervisord", diag.Position{File: path}))
	c.environment = v.assignments()
	if c.user = v.text("user", ""); c.user == "root" || c.user == "0" {
		c.user = ""
	}
	// supervisord applies these two only on its way into the background.
	if dir, umask := v.text("directory", ""), v.now("umask", ""); !v.boolean("nodaemon", false) {
		c.dir, c.umask = dir, umask
	}
	c.broken = v.failed
}

func (c *supervisord) programs() (programs []*program) {
	groups := map[string][]group{}
	for _, section := range c.sections {
		if name, ok := strings.CutPrefix(section.name, "group:"); ok {
			v := c.values(section)
			g := group{strings.TrimSpace(name), v.integer("priority", defaultPriority), true}
			for member := range strings.SplitSeq(v.now("programs", ""), ",") {
				member = strings.TrimSpace(member)
				if c.byName["program:"+member] == nil && c.byName["fcgi-program:"+member] == nil {
					v.reject("programs", "there is no [program:%s]", member)
				}
				groups["program:"+member] = append(groups["program:"+member], g)
			}
		}
	}
	for _, section := range c.sections {
		name, ok := strings.CutPrefix(section.name, "program:")
		if !ok || c.broken {
			continue
		}
		c.applyDefaults(section)
		v, memberships := c.values(section), groups[section.name]
		if name = strings.TrimSpace(name); memberships == nil {
			memberships = []group{{name, v.integer("priority", defaultPriority), false}}
		}
		first, count := v.integer("numprocs_start", 0), v.integer("numprocs", 1)
		if count > maxProcesses || len(programs)+count*len(memberships) > maxProcesses {
			v.reject("numprocs", "that makes more processes than the limit of %d", maxProcesses)
		}
		for _, g := range memberships {
			for i := 0; i < count && !v.failed; i++ {
				if p := c.newProgram(section, name, g, first+i, count); !p.failed {
					programs = append(programs, p)
				}
			}
		}
	}
	return programs
}

func (c *supervisord) applyDefaults(to *section) {
	if defaults := c.byName["DEFAULT"]; defaults != nil {
		for _, key := range defaults.keys {
			if to.settings[key] == nil {
				to.set(key, defaults.settings[key])
			}
		}
	}
}

// chooseNames makes the names valid and distinct. supervisord's need only differ within a group.
func (c *supervisord) chooseNames(programs []*program) {
	uses, taken := map[string]int{}, map[string]bool{}
	for _, p := range programs {
		uses[p.name]++
	}
	for _, p := range programs {
		p.service = p.name
		if uses[p.name] > 1 {
			p.service = p.group.name + ":" + p.name
		}
		for p.service = validName(p.service); taken[p.service]; {
			p.service += "_"
		}
		taken[p.service] = true
	}
}

func validName(name string) string {
	if keyword.CheckServiceName(name) == nil {
		return name
	}
	return strings.Map(func(r rune) rune {
		if keyword.CheckServiceName(string(r)) != nil {
			return '_'
		}
		return r
	}, name)
}

// noteSection names what has no counterpart in a section other than a program's.
func (c *supervisord) noteSection(section *section) {
	var why string
	switch kind, _, _ := strings.Cut(section.name, ":"); kind {
	case "program", "DEFAULT":
		return
	case "supervisord", "group", "include":
		c.values(section).noteUnused()
		return
	case "unix_http_server", "supervisorctl", "rpcinterface":
		why = "halinit status, start and stop need no setting up"
	case "inet_http_server":
		why = "halinit has no web interface; see halinit metrics"
	case "eventlistener":
		why = "halinit sends no events; see on_failure shutdown, onrestart and on property:init.svc.NAME=STATE"
	case "fcgi-program":
		why = "halinit passes no FastCGI socket; write a service whose program listens by itself"
	default:
		why = "it is none of supervisord's own sections"
	}
	c.note(section.pos, "[%s] is not carried over: %s%s", section.name, why, oddity(section.name))
}
