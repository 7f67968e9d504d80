package check

import (
	"cmp"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/rcparse"
)

// adoptLoaderDiagnostics takes over what loading found. The loader takes the files
// for all there are, and halinit for the init that will read them.
func (c *checker) adoptLoaderDiagnostics() {
	imports := map[diag.Position]string{}
	for _, file := range c.Config.Files {
		for _, imported := range file.Parsed.Imports {
			imports[imported.Pos] = imported.Path
		}
	}
	for _, written := range imports {
		c.importers[path.Base(written)]++
	}
	var rest diag.List
	for _, d := range c.Diagnostics {
		switch written, isImport := imports[d.Position]; {
		case isImport && d.Code == rcload.CodeUnresolvedImport:
			c.adoptMissingImport(d, c.expanded(written))
		case isImport && d.Code == rcload.CodeUnsetProperty && !c.rooted && c.isOnDevice(written):
			c.hide(c.noRoot(d), aboutImport, written, d)
		case isImport && d.Code == rcload.CodeUnsetProperty:
			c.unfollowed = cmp.Or(c.unfollowed, c.adoptWaiting(d, written))
		case d.Code == rcload.CodeRepeatedFile && c.uninstalled() && (!isImport || c.importers[path.Base(written)] == 1):
			// It was named as well as imported, and a device only imports it.
		case d.Code == rcload.CodeRepeatedFile && c.android && c.rooted && isImport && !path.IsAbs(c.expanded(written)):
			// Only halinit finds it beside the importing file.
		case d.Code == rcload.CodeUnreadable && (isImport || isScript(d.File)):
			c.unfollowed = cmp.Or(c.unfollowed, c.cause(d))
			c.list = append(c.list, d)
		default:
			rest = append(rest, d)
		}
	}
	c.whole = !c.named() && c.unfollowed == nil
	for _, d := range rest {
		c.adopt(d)
	}
}

func isScript(name string) bool { return path.Ext(name) == ".rc" || path.Ext(name) == ".hcl" }

func (c *checker) adopt(d diag.Diagnostic) {
	list, word := &c.list, firstQuoted(d.Message)
	if c.isUeventds(d.File) {
		c.list.Warnf(diag.Position{File: d.File}, codePassedOver, "this file is for ueventd, which has a grammar of its own, and is not checked")
		return
	}
	switch d.Code {
	case rcload.CodeUnsetProperty:
		if strings.Contains(d.Message, "the environment variable") {
			return // It comes with the container.
		}
		if strings.HasPrefix(d.Message, "cannot import") { // in a .prop file
			c.adoptWaiting(d, word)
			return
		}
	case rcload.CodeUnknownService: // in an "after" line, which halinit refuses whatever the tree
		if !c.whole {
			d.Severity = diag.Warning
		}
	case rcload.CodeUnknownUser, rcload.CodeUnknownGroup:
		by := c.makerIf(c.knows(libcPlaces, word))
		if d.Severity == diag.Warning {
			word, _, _ = strings.Cut(d.Message, " ")
			by = c.whyNoID(word, d)
		}
		list = c.because(by, strings.ReplaceAll(d.Code, "-", " "), word)
	case codeUnknownCommand, codeUnknownOption:
		list = c.because(c.makersKeyword(word, d), aboutKeyword, word)
	case rcload.CodeDuplicateService, rcload.CodeDuplicateInterface:
		if !c.judgeDuplicate(&d) {
			return
		}
		if c.built && d.Code == rcload.CodeDuplicateService && d.Severity == diag.Warning {
			list = c.because(c.forOtherBoards(d.File, d.Code, "this script repeats the definitions of others"), aboutRepeated, word)
		}
	case "manifest-syntax", "manifest-unreadable":
		if c.isLinkAsText(d.File) {
			c.unparsed = c.incomplete()
		} else if c.unparsed == nil && d.Severity == diag.Error {
			c.unparsed = c.cause(d)
			c.unparsed.least = 2
		}
	case rcload.CodeWritableFile:
		c.writable = append(c.writable, d)
		return
	default:
		c.judgeByLevel(&d)
	}
	*list = append(*list, d)
}

// whyNoID returns the cause for a name that a partition's passwd or group file would define, if it is one.
func (c *checker) whyNoID(name string, d diag.Diagnostic) *cause {
	partition, isAbsent := c.Config.IDs.AbsentPartition(name)
	switch {
	case !isAbsent:
		return nil
	case c.sources != nil:
		return c.sources
	}
	return c.sharedCause(partition, d, "there is no /"+partition+"/etc/passwd here, which a build writes; to check its names, give the built tree as --root")
}

// sharedCause returns the cause with that key, which stands where its first finding does. One finding stands for itself.
func (c *checker) sharedCause(key string, first diag.Diagnostic, message string) *cause {
	if c.shared[key] == nil {
		first.Severity, first.Message = diag.Warning, message
		c.shared[key] = c.cause(first)
		c.shared[key].least = 2
	} else {
		c.shared[key].least = 1
	}
	return c.shared[key]
}

// isUeventds reports whether a file is the ueventd.rc that a device's sources have beside their scripts. One that is named alone is meant.
func (c *checker) isUeventds(name string) bool {
	file := c.scriptNamed[name]
	return !c.rooted && file != nil && strings.Contains(path.Base(name), "ueventd") && len(file.Parsed.Services)+len(file.Parsed.Actions) == 0 &&
		!slices.Equal(c.Paths, []string{name})
}

// firstQuoted returns the word that a message is about.
func firstQuoted(message string) string {
	_, rest, _ := strings.Cut(message, `"`)
	quoted, _ := strconv.QuotedPrefix(`"` + rest) // Without one there is no word.
	word, _ := strconv.Unquote(quoted)
	return word
}

func (c *checker) adoptMissingImport(d diag.Diagnostic, target string) {
	by, top := c.whyNoFile(target), topFolder(target)
	fact, hint, _ := strings.Cut(d.Message, "; did you mean ")
	isSlip := hint != "" && suggest.IsSlip(path.Base(target), firstQuoted(hint)) && !areSiblings(path.Base(target), firstQuoted(hint))
	switch {
	case (c.device || !c.rooted && c.isOnDevice(target)) && c.isAlternative(target):
		return
	case isSlip && c.rooted:
		by = nil
	case by != nil:
		if slices.Contains(partitions, top) && !c.isFilled(top) {
			c.unfollowed = cmp.Or(c.unfollowed, by)
		}
	case !c.rooted:
		if d.Severity = diag.Warning; c.isOnDevice(target) {
			by = c.noRoot(d)
		}
	case c.device: // Android passes over it, and the makers of phones rely on that.
		d.Severity, d.Message = diag.Warning, fact
		by = c.forOtherBoards(d.File, d.Code, "this script imports files that the device does not have")
	}
	if by == nil && d.Severity == diag.Error && c.missing == nil && !c.built {
		c.missing = c.cause(d)
		c.missing.least = 2
	}
	c.hide(by, aboutImport, target, d)
}

// isOnDevice reports whether an import means a device's file, and not this machine's.
func (c *checker) isOnDevice(target string) bool {
	return c.android || slices.Contains(partitions, topFolder(target))
}

func (c *checker) noRoot(first diag.Diagnostic) *cause {
	first.Code = rcload.CodeUnresolvedImport
	by := c.sharedCause("/", first, "imports of the device's files cannot be followed without a root; give one with --root")
	if c.android { // That this machine lacks the file says nothing.
		by.least = 1
	}
	return by
}

// isAlternative reports whether a script of that name was found in another folder. Android's init.rc
// imports the board's script from both places where it can be, and sources are not yet in their place.
func (c *checker) isAlternative(target string) bool {
	name := path.Base(target)
	return name != "init.rc" && slices.ContainsFunc(c.Config.Files, func(f *rcload.File) bool { return path.Base(f.Name) == name })
}

// adoptWaiting lets the first import that waits for a property stand for the others that do.
func (c *checker) adoptWaiting(d diag.Diagnostic, written string) *cause {
	property := ""
	_, _ = rcparse.Expand(written, func(name string) string { // The loader has expanded it.
		if value := c.Property(name); property == "" && (value == "" || value == "unknown") {
			property = name
		}
		return name
	})
	key := "$" + property
	if first := c.shared[key]; first != nil {
		c.hide(first, aboutImport, written, d)
		return first
	}
	if !strings.HasPrefix(property, keyword.EnvPrefix) {
		c.list = append(c.list, d)
	}
	c.shared[key] = c.cause(d)
	return c.shared[key]
}

// expanded returns a token with the properties that the boot starts with, or "".
func (c *checker) expanded(token string) string {
	text, _ := rcparse.Expand(token, c.Property)
	return text
}

// checkModes judges the scripts that others may write to.
func (c *checker) checkModes() {
	if c.uninstalled() {
		return
	}
	var umask *cause
	if len(c.writable) > 1 && len(c.writable) == len(c.scripts()) {
		umask = c.sharedCause("umask", c.writable[0], "others may write to every script, as after a checkout under umask 002; try: chmod -R go-w")
		umask.Severity = errorIf(c.android && !c.built)
	}
	for _, d := range c.writable {
		if c.android {
			d.Severity, d.Message = diag.Error, "Android refuses this file: "+d.Message
		}
		c.hide(umask, aboutWritable, d.File, d)
	}
}
