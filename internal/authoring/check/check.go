// Package check finds what is wrong with a boot without running it.
//
// An error is what is certainly wrong. Whatever a file that was not given
// could put right is at most a warning.
package check

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/manager/vintf"
	"github.com/halinit/halinit/internal/prop/propfile"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/textfile"
)

// The codes of this package's own diagnostics.
const (
	codeAndroidFile      = "android-file"
	codeAndroidKeyword   = "android-keyword"
	codeAndroidValue     = "android-value"
	codeEmptyClass       = "empty-class"
	codeMissingLibrary   = "missing-library"
	codeMissingProgram   = "missing-program"
	codeNeverStarted     = "never-started"
	codeNotExecutable    = "not-executable"
	codeNothingToCheck   = "nothing-to-check"
	codePassedOver       = "passed-over"
	codePropertyType     = "property-type"
	codeReadOnly         = "read-only-property"
	codeRepeatedOption   = "repeated-option"
	codeShellSyntax      = "shell-syntax"
	codeUndeclared       = "undeclared-interface"
	codeUnfiredEvent     = "unfired-event"
	codeUnknownInterface = "unknown-interface"
	codeUnprovided       = "unprovided-hal"
	codeUnstartedClass   = "unstarted-class"
	codeVersion          = "interface-version"
	codeWrongTransport   = "interface-transport"
)

// Run checks what a request names, which may include manifests, .prop files and
// property_contexts. With android, it adds what a real device would refuse or
// silently ignore. The list is sorted.
func Run(request inputs.Request, android bool) diag.List {
	var list diag.List
	named := len(request.Paths)
	request.Paths = slices.DeleteFunc(slices.Clone(request.Paths), func(path string) bool {
		found, isOther := checkOther(path, android)
		list = append(list, found...)
		return isOther
	})
	request.Only = named > 0
	request.Elsewhere = named > 0 && request.Root.IsReal() && !android // A device has only Android's users.
	in, _ := inputs.Load(request)                                      // Its diagnostics have the error.
	c := newChecker(in)
	c.checkAll(android)
	list = append(list, c.list...)
	if len(list) == 0 && len(request.Paths) == named && len(c.scripts()) == 0 && len(in.Manifest.Files()) == 0 {
		list.Warnf(diag.Position{File: cmp.Or(append(request.Paths, request.Root.Path("/etc/init"))...)}, codeNothingToCheck,
			"found no *.rc or *.hcl file; subfolders are not searched, so for a whole tree use --root DIR")
	}
	list.Sort()
	return list
}

// checkOther checks a file that is not a script, going by its name.
func checkOther(path string, android bool) (list diag.List, isOther bool) {
	extension := strings.ToLower(filepath.Ext(path))
	isManifest, isProp, isContexts := extension == ".xml", extension == ".prop", strings.HasSuffix(path, "property_contexts")
	if info, err := os.Stat(path); !isManifest && !isProp && !isContexts || err != nil || info.Mode().Type() == fs.ModeDir {
		return nil, false
	}
	raw, err := textfile.ReadRawFile(path)
	if err == nil && isManifest {
		problems := vintf.CheckFile(path, raw)
		if android {
			return append(problems.Diagnostics, problems.Android...), true
		}
		return problems.Diagnostics, true
	}
	text, decodeErr := textfile.Decode(raw)
	if err := cmp.Or(err, decodeErr); err != nil {
		list.Errorf(diag.Position{File: path}, rcload.CodeUnreadable, "%v", err)
		return list, true
	}
	if android {
		checkEncoding(&list, path, text.Encoding, text.BareCR)
	}
	if isProp {
		return append(list, propfile.CheckText(path, text.Content)...), true
	}
	return append(list, propfile.CheckContextsText(path, text.Content)...), true
}

type checker struct {
	*inputs.Inputs
	list  diag.List
	hints suggest.Ration
	uses  uses

	// rooted is set if programs and manifests can be looked at.
	rooted bool
	// whole is set if the scripts are all that there are.
	whole bool
}

func newChecker(in *inputs.Inputs) *checker {
	named := len(in.Paths) > 0 || in.Only
	// What an import leads to is unknown until the properties in its path are.
	gaps := slices.ContainsFunc(in.Diagnostics, func(d diag.Diagnostic) bool {
		return d.Code == rcload.CodeUnsetProperty || d.Code == rcload.CodeUnreadable
	})
	return &checker{Inputs: in, uses: collectUses(in.Config), rooted: !named || !in.Root.IsReal(), whole: !named && !gaps}
}

func (c *checker) checkAll(android bool) {
	c.adoptLoaderDiagnostics()
	c.checkLines()
	c.checkHabits()
	c.checkReferences()
	if c.rooted {
		c.checkReachability()
		c.checkPrograms()
		c.checkInterfaces()
		c.checkDeclarations()
	}
	if android {
		c.checkAndroid()
	} else {
		c.checkPassedOver()
		c.list = append(c.list, c.Config.TooLate()...)
	}
	c.list = slices.DeleteFunc(c.list, func(d diag.Diagnostic) bool { return d.File == rcload.EmbeddedName })
}

// adoptLoaderDiagnostics softens those that assume nothing else will be loaded.
func (c *checker) adoptLoaderDiagnostics() {
	for _, d := range c.Diagnostics {
		switch {
		case d.Code == rcload.CodeUnknownService && !c.whole:
			d.Severity = diag.Warning
		case d.Code == rcload.CodeUnresolvedImport && !c.rooted:
			d.Severity = diag.Warning
		}
		c.list = append(c.list, d)
	}
}

// report adds an error if the fault is certain, and a warning if not.
func (c *checker) report(certain bool, pos diag.Position, code, format string, args ...any) {
	if certain {
		c.list.Errorf(pos, code, format, args...)
	} else {
		c.list.Warnf(pos, code, format, args...)
	}
}

// scripts returns the files that the user wrote.
func (c *checker) scripts() []*rcload.File {
	return slices.DeleteFunc(slices.Clone(c.Config.Files), func(f *rcload.File) bool { return f.Name == rcload.EmbeddedName })
}

// checkPassedOver finds files that were likely meant to be scripts.
func (c *checker) checkPassedOver() {
	for _, name := range c.Config.PassedOver {
		base := strings.TrimSuffix(strings.ToLower(filepath.Base(name)), ".txt")
		if extension := filepath.Ext(base); !strings.HasPrefix(base, ".") && (extension == ".rc" || extension == ".hcl") {
			c.list.Warnf(diag.Position{File: name}, codePassedOver, "this file is not read, as its name does not end in %s; rename it", extension)
		}
	}
}
