package check

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

// judgeDuplicate weighs a service or an interface that is defined again, and reports whether that is worth a word.
func (c *checker) judgeDuplicate(d *diag.Diagnostic) bool {
	name := firstQuoted(d.Message)
	switch first := c.Config.Service(name); {
	case first == nil: // The line is repeated within one service.
	case d.Code == rcload.CodeDuplicateService && mentions(first, "override") && (c.built || c.uninstalled()) && first.Pos.File != d.File:
		return false // The one that is meant to win does.
	case c.built:
		if c.repeatsDefinition(d.Position, first) {
			d.Severity = diag.Warning
		}
	case c.rooted:
	case areAlternatives(first.File, c.scriptNamed[d.File]):
		return false
	case c.uninstalled() && (path.Dir(first.Pos.File) != path.Dir(d.File) || c.areForBoards(first.Pos.File, d.File)): // It may be for another board.
		d.Severity = diag.Warning
	}
	return true
}

// areForBoards reports whether two scripts are of those that a device reads only if a property names them.
func (c *checker) areForBoards(a, b string) bool {
	isForBoard := func(name string) bool {
		return strings.HasPrefix(path.Base(name), "init.") && c.importers[path.Base(name)] == 0
	}
	return a != b && (isForBoard(a) && isForBoard(b) || strings.HasPrefix(path.Base(a), "init.") && areSiblings(a, b))
}

// areAlternatives reports whether two of a device's sources are never read together.
func areAlternatives(a, b *rcload.File) bool {
	one, other := halProgram(a), halProgram(b)
	return bootMode(a) != bootMode(b) || one != other && one != "" && other != ""
}

var modeInName = regexp.MustCompile(`^(factory|meta)_init\.|[._-](recovery|microdroid)\.`)

// bootMode returns the mode that a script is named after, or "".
func bootMode(file *rcload.File) string {
	if match := modeInName.FindStringSubmatch(path.Base(file.Name)); match != nil {
		return match[1] + match[2]
	}
	return ""
}

// halProgram returns the program of a script that comes with one implementation of a HAL, or "". A build picks one of those.
func halProgram(file *rcload.File) string {
	if services := file.Parsed.Services; len(services) == 1 && len(services[0].Args) > 0 && strings.Contains(services[0].Args[0], "/bin/hw/") {
		return services[0].Args[0]
	}
	return ""
}

// repeatsDefinition reports whether the section at pos, which is left out, says nothing that the loaded one does not.
func (c *checker) repeatsDefinition(pos diag.Position, kept *rcload.Service) bool {
	isNew := func(line rcparse.Line) bool {
		return !slices.ContainsFunc(kept.Source.Options, func(old rcparse.Line) bool { return old.String() == line.String() })
	}
	return slices.ContainsFunc(c.scriptNamed[pos.File].Parsed.Services, func(second rcparse.Service) bool {
		return second.Pos == pos && slices.Equal(second.Args, kept.Source.Args) && !slices.ContainsFunc(second.Options, isNew)
	})
}
