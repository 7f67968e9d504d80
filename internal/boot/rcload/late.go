package rcload

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

// CodeTooLate marks the warnings of [Config.TooLate].
const CodeTooLate = "too-late"

// TooLate finds the "on boot" commands that prepare something for a service which
// the embedded script, coming first, has started by then.
func (c *Config) TooLate() diag.List {
	var list diag.List
	var started headStart
	for _, action := range c.Actions {
		if action.Event != "boot" {
			continue
		}
		for i, command := range action.Commands {
			if action.Pos.File == EmbeddedName && command.Keyword == "class_start" {
				started.addClass(c.Services, command.Args[0])
			} else if name := started.needing(command); name != "" && !slices.ContainsFunc(action.Commands[i:], launches) {
				list.Warnf(command.Pos, CodeTooLate, `service %q has already been started when this runs; move it from "on boot" to an earlier event, such as "on post-fs-data"`, name)
			}
		}
	}
	return list
}

// headStart is the services that have been started, by what their definitions mention.
type headStart struct {
	first              string
	byPath, byProperty map[string]string
}

func (h *headStart) addClass(services []*Service, class string) {
	for _, service := range services {
		if service.Disabled || !slices.Contains(service.Classes, class) {
			continue
		}
		if h.first == "" {
			*h = headStart{first: service.Name, byPath: map[string]string{}, byProperty: map[string]string{}}
		}
		for _, word := range append([]string{service.Workdir}, service.Args...) {
			h.addWord(service.Name, word)
		}
	}
}

// addWord notes the properties in a word, and the path in one such as
// --socket=/run/web/api together with the folders above it.
func (h *headStart) addWord(service, word string) {
	// Every property has a value here, so only bad syntax fails, which the loader has reported.
	_, _ = rcparse.Expand(word, func(property string) string {
		h.byProperty[property] = service
		return property
	})
	path := word[strings.IndexByte(word, '=')+1:]
	for strings.HasPrefix(path, "/") {
		h.byPath[path] = service
		path = path[:strings.LastIndexByte(path, '/')]
	}
}

// needing returns a service that would have wanted the command to run first, if any.
func (h *headStart) needing(command rcparse.Line) string {
	switch command.Keyword {
	case "export":
		return h.first
	case "setprop":
		return h.byProperty[command.Args[0]]
	case "mkdir", "write":
		if command.Args[0] == "-p" && len(command.Args) > 1 {
			return h.byPath[command.Args[1]]
		}
		return h.byPath[command.Args[0]]
	case "copy", "symlink":
		return h.byPath[command.Args[1]]
	}
	return ""
}

// launches reports whether a command may make a process, for which the commands
// before it are in good time.
func launches(command rcparse.Line) bool {
	return strings.HasPrefix(command.Keyword, "exec") || strings.HasSuffix(command.Keyword, "start") || command.Keyword == "enable"
}
