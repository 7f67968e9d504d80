// Package check finds what is wrong with a boot without running it.
//
// An error is what is certainly wrong. Whatever a file that was not given
// could put right is at most a warning, and where one cause explains many
// findings it is reported in their place.
package check

import (
	"cmp"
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

// Options says how to check.
type Options struct {
	// Android adds what a real device would refuse or silently ignore.
	Android bool
	// Ignore holds the codes to leave out.
	Ignore []string
	// Baseline, if set, holds findings to leave out.
	Baseline *Baseline
	// Unfold gives each finding, where one cause would be reported in place of many.
	Unfold bool
	// Complete says that the named files are all there are, as in an editor's workspace.
	// A name that none defines then gets a warning even without a root.
	Complete bool
}

// Run returns the list of [Check], with no option but that.
func Run(request inputs.Request, android bool) diag.List {
	return Check(request, Options{Android: android}).List
}

// Check judges what a request names, which may include manifests, .prop files and property_contexts.
func Check(request inputs.Request, options Options) *Report {
	var list diag.List
	texts := &sources{root: request.Root, known: map[string]*source{}}
	if options.Android && request.Root.IsReal() {
		request.Paths = withRepositoryFiles(request.Paths)
	}
	named := len(request.Paths)
	request.Paths = slices.DeleteFunc(slices.Clone(request.Paths), func(path string) bool {
		return checkOther(&list, texts, path, options.Android)
	})
	request.Only, request.KeepText = named > 0, true
	request.Elsewhere = named > 0 && request.Root.IsReal() && !options.Android // A device has only Android's users.
	in, _ := inputs.Load(request)                                              // Its diagnostics have the error.
	c := newChecker(in)
	c.android, c.complete = options.Android, options.Complete
	c.checkAll()
	c.list = append(c.list, list...)
	c.drop(c.isForOlderAndroid)
	if len(c.list) == 0 && len(request.Paths) == named && len(c.scripts()) == 0 && len(in.Manifest.Files()) == 0 {
		c.list.Addf(errorIf(named > 0 || !request.Root.IsReal()), diag.Position{File: cmp.Or(append(request.Paths, request.Root.Path("/etc/init"))...)}, codeNothingToCheck,
			"found no *.rc or *.hcl file; give a built tree as --root DIR, and a device's repository as --android DIR")
	} else if request.Root.IsReal() && !options.Android {
		c.checkSubfolders()
	}
	texts.addInputs(in)
	return c.report(texts, options)
}

// Study returns every finding about a boot, each for itself and with none silenced.
// It is for one who wants a service to run, whether or not the boot starts it.
func Study(in *inputs.Inputs) diag.List {
	c := newChecker(in)
	c.allNeeded = true
	c.checkAll()
	return c.unfolded()
}

// report leaves out what the user does not want to hear of, and then lets each cause stand for its effects.
func (c *checker) report(texts *sources, options Options) *Report {
	r := &Report{texts: texts}
	comments := readComments(texts)
	isIgnored := func(d diag.Diagnostic) bool { return slices.Contains(options.Ignore, d.Code) }
	// A comment is in use even if the finding below it is ignored anyway.
	isSilenced := func(d diag.Diagnostic) bool { return comments.silence(d) || isIgnored(d) }
	c.drop(isSilenced)
	for _, by := range c.causes {
		if len(by.effects) >= max(by.least, 1) && isSilenced(by.Diagnostic) {
			by.effects = nil
		}
	}
	c.list = append(c.list, slices.DeleteFunc(comments.faults(options.Android), isIgnored)...)
	r.all = c.unfolded()
	if options.Baseline != nil {
		known := options.Baseline.known(r.all, texts)
		c.drop(func(d diag.Diagnostic) bool { return known[d] })
	}
	if options.Unfold {
		r.List = c.unfolded()
	} else if r.List = c.folded(); c.built {
		r.List = withoutRepeats(r.List)
	}
	slices.SortStableFunc(r.List, func(a, b diag.Diagnostic) int { return compareBool(a.Severity != diag.Error, b.Severity != diag.Error) })
	return r
}

// checkOther checks a file that is not a script, going by its name, and reports whether it is one such.
func checkOther(list *diag.List, texts *sources, path string, android bool) bool {
	extension := strings.ToLower(filepath.Ext(path))
	isManifest, isProp, isContexts := extension == ".xml", extension == ".prop", strings.HasSuffix(path, "property_contexts")
	if !isManifest && !isProp && !isContexts {
		return false
	}
	if info, err := os.Stat(path); err != nil || info.IsDir() {
		return false
	}
	raw, err := textfile.ReadRawFile(path)
	text, decodeErr := textfile.Decode(raw)
	texts.add(path, text.Content)
	if err == nil && isManifest {
		problems := vintf.CheckFile(path, raw)
		if *list = append(*list, problems.Diagnostics...); android {
			*list = append(*list, problems.Android...)
		}
		return true
	}
	if err := cmp.Or(err, decodeErr); err != nil {
		list.Errorf(diag.Position{File: path}, rcload.CodeUnreadable, "%v", err)
		return true
	}
	if android {
		checkEncoding(list, path, text.Encoding, text.BareCR)
	}
	if isProp {
		*list = append(*list, propfile.CheckText(path, text.Content)...)
	} else {
		*list = append(*list, propfile.CheckContextsText(path, text.Content)...)
	}
	return true
}

type checker struct {
	*inputs.Inputs
	findings
	tree
	hints suggest.Ration
	uses  uses

	// rooted is set if programs and manifests can be looked at.
	rooted bool
	// whole is set if every script that would boot has been read.
	whole bool
	// android and complete are as in Options.
	android, complete bool
	// allNeeded is set if every service must be able to run.
	allNeeded bool

	scriptNamed map[string]*rcload.File
	importers   map[string]int    // how many imports end in each file name
	shared      map[string]*cause // those that stand at the first of several lines, by what those lack
	constants   map[string][]byte // of the programs and libraries that have been read for them
	writable    diag.List         // the loader's findings of that kind
	boot        *paperBoot
}

func newChecker(in *inputs.Inputs) *checker {
	c := &checker{
		Inputs: in, uses: collectUses(in.Config),
		findings: findings{causes: map[diag.Diagnostic]*cause{}}, tree: tree{listed: map[string][]string{}, variants: map[string]string{}},
		scriptNamed: map[string]*rcload.File{}, importers: map[string]int{}, shared: map[string]*cause{}, constants: map[string][]byte{},
	}
	c.rooted = !c.named() || !in.Root.IsReal()
	for _, file := range in.Config.Files {
		c.scriptNamed[file.Name] = file
	}
	return c
}

func (c *checker) checkAll() {
	c.surveyTree()
	c.adoptLoaderDiagnostics()
	c.checkLines()
	c.checkHabits()
	c.checkReferences()
	c.checkEnvFiles()
	if c.rooted {
		c.checkReachability()
		linked := c.checkPrograms()
		c.checkInterfaces()
		c.checkDeclarations(linked)
		c.checkLibhidl()
	}
	c.checkModes()
	if c.android {
		c.checkAndroid()
	} else {
		c.checkPassedOver()
		c.list = append(c.list, c.Config.TooLate()...)
	}
	c.drop(func(d diag.Diagnostic) bool { return d.File == rcload.EmbeddedName })
	c.excuseLinks()
}

// named reports whether files were named, in place of those that the root would boot.
func (c *checker) named() bool { return len(c.Paths) > 0 || c.Only }

// uninstalled reports whether the files are a repository's, of which a build installs some, under modes of its own.
func (c *checker) uninstalled() bool { return !c.rooted && (c.android || c.complete) }

// errorIf gives an error for a fault that is certain, and a warning for one that is not.
func errorIf(certain bool) diag.Severity {
	if certain {
		return diag.Error
	}
	return diag.Warning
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
