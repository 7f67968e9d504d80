package check

import (
	"bytes"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/suggest"
)

// usualPath stands in for the PATH that halinit will be given.
const usualPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:/system/bin:/vendor/bin"

// program is one place where a script names a program.
type program struct {
	name string
	pos  diag.Position
	// service has the environment and folder that it runs with. It is empty for an exec command.
	service *rcload.Service
}

func (c *checker) programs() []program {
	var all []program
	for _, service := range c.Config.Services {
		all = append(all, program{service.Args[0], service.Source.ArgPos(0), service})
		if service.Health != nil {
			all = append(all, program{service.Health.Args[0], service.OptionPos("healthcheck"), service})
		}
	}
	for command := range c.Config.Commands {
		for arg := range argumentsOfKind(command, keyword.Program) {
			all = append(all, program{arg.text, arg.pos, &rcload.Service{}})
		}
	}
	return all
}

// severity is that of a fault which keeps the program from running.
func (c *checker) severity(p program) diag.Severity {
	if p.service.Source == nil {
		return errorIf(c.allNeeded || c.runsAtBoot(p.pos))
	}
	return errorIf(c.isNeeded(p.service))
}

// checkPrograms returns the names of all libraries that the programs load.
func (c *checker) checkPrograms() (linked map[string]bool) {
	var found []foundProgram
	for _, p := range c.programs() {
		if file := c.findProgram(p); file != "" {
			if info, err := c.Root.Stat(file); err == nil {
				found = append(found, c.examine(p, file, info.Mode()))
			} else if !c.madeAtBoot(file) {
				c.reportMissing(p, file)
			}
		}
	}
	var lostBits *cause
	if !slices.ContainsFunc(found, func(p foundProgram) bool { return isExecutable(p.mode) }) {
		lostBits = c.lack("/", codeNotExecutable, "no program is executable, as when an archive has lost the files' modes; run chmod -R +x on the bin folders")
		lostBits.Severity, lostBits.least = errorIf(!c.built), 5
	}
	for _, p := range found {
		switch shown := c.Root.Path(p.file); {
		case c.madeAtBoot(p.file), c.uses.chmodded[path.Clean(p.file)]:
		case !p.mode.IsRegular():
			c.list.Errorf(p.pos, codeNotExecutable, "the program %s is not a regular file", shown)
		case !isExecutable(p.mode):
			c.because(lostBits, aboutRunBit, p.file).Errorf(p.pos, codeNotExecutable, "the program %s is not executable (mode %04o); try: chmod +x", shown, p.mode.Perm())
		case hasWindowsShebang(p.head):
			c.list.Errorf(p.pos, codeNotExecutable, `the script %s cannot run: its "#!" line has a byte-order mark or a CRLF line end; save it as plain UTF-8 with LF`, shown)
		}
	}
	return c.checkNative(found)
}

// foundProgram is one that exists, at file below the root.
type foundProgram struct {
	program
	file string
	mode fs.FileMode
	head []byte // its first bytes
}

func (c *checker) examine(p program, file string, mode fs.FileMode) foundProgram {
	const longestShebang = 256
	found := foundProgram{program: p, file: file, mode: mode}
	if mode.IsRegular() {
		found.head = c.readRegular(file, longestShebang)
	}
	return found
}

func isExecutable(mode fs.FileMode) bool { return mode.IsRegular() && mode.Perm()&0o111 != 0 }

// findProgram returns the path below the root that a start would try, or "" if there is no more to say.
func (c *checker) findProgram(p program) string {
	file := p.name
	switch {
	case strings.Contains(file, "$"):
		return ""
	case !strings.Contains(file, "/"):
		file = c.searchPath(p)
	case !path.IsAbs(file):
		file = path.Join(p.service.Workdir, file)
	}
	if !path.IsAbs(file) { // It depends on where halinit is started.
		return ""
	}
	return file
}

func (c *checker) reportMissing(p program, file string) {
	by, severity := c.whyNoFile(c.linkTarget(file)), c.severity(p)
	switch {
	case strings.HasPrefix(file, "/apex/") && (by != nil || !c.device): // Android mounts its APEXes while it boots.
		severity = diag.Warning
	case by != nil:
	case c.built && p.service.Source != nil && mentions(p.service, "updatable"), // An APEX replaces this definition.
		c.built && severity == diag.Warning && isStockService(p.service.Name):
		by, severity = c.routine(), diag.Warning
	case c.built && c.lacksFolder(file):
		by = c.lack(path.Dir(file), codeMissingProgram, "the root has no such folder; add it, if the device has it")
		by.least = 2
	case c.built && severity == diag.Warning:
		by = c.forOtherBoards(p.pos.File, codeMissingProgram, "this script names programs that the device neither has nor starts")
	}
	hint := ""
	if by == nil {
		hint = c.similarProgram(file)
	}
	c.because(by, aboutProgram, file).Addf(severity, p.pos, codeMissingProgram, "the program %s does not exist%s", c.Root.Path(file), hint)
}

// lacksFolder reports whether a file's whole folder is missing from its partition.
func (c *checker) lacksFolder(file string) bool {
	return slices.Contains(partitions, topFolder(file)) && !c.isFilled(path.Dir(file))
}

// linkTarget returns where a link leads, or else the file itself.
func (c *checker) linkTarget(file string) string {
	folder, _ := c.Root.Resolve(path.Dir(file)) // Without it there is no link either.
	if target, err := os.Readlink(filepath.Join(folder, path.Base(file))); err == nil && folder != "" && path.IsAbs(target) {
		return target
	}
	return file
}

// madeAtBoot reports whether a command makes the file, or a folder above it.
func (c *checker) madeAtBoot(file string) bool {
	for file = path.Clean(file); file != "/"; file = path.Dir(file) {
		// What a phone mounts or links at /system or /vendor is what the root has there.
		if c.uses.made[file] && (!c.partitioned || path.Dir(file) != "/" || !c.isFilled(file)) {
			return true
		}
	}
	return false
}

// folders returns those that a variable such as PATH may list for a service.
func (c *checker) folders(service *rcload.Service, variable string, inherited ...string) []string {
	lists := slices.Concat(inherited, c.uses.exported[variable])
	for _, set := range service.Env {
		if set.Name == variable {
			lists = []string{set.Value}
		}
	}
	folders := filepath.SplitList(strings.Join(lists, ":"))
	for i, folder := range folders {
		if !path.IsAbs(folder) {
			folders[i] = path.Join("/", service.Workdir, folder)
		}
	}
	return folders
}

// searchPath returns the file that a name without a slash stands for, or warns that there is none.
func (c *checker) searchPath(p program) string {
	unusable := ""
	for _, folder := range c.folders(p.service, "PATH", usualPath, os.Getenv("PATH")) {
		file := path.Join(folder, p.name)
		if info, err := c.Root.Stat(file); c.madeAtBoot(file) || err == nil && (isExecutable(info.Mode()) || c.uses.chmodded[file]) {
			return file
		} else if err == nil && unusable == "" {
			unusable = file
		}
	}
	if unusable != "" {
		c.list.Warnf(p.pos, codeNotExecutable, "the search of PATH for %q finds only %s, which is not an executable file", p.name, c.Root.Path(unusable))
	} else {
		c.list.Warnf(p.pos, codeMissingProgram, "the program %q is in no folder of the PATH that it is likely to get; give its full path", p.name)
	}
	return ""
}

func (c *checker) similarProgram(program string) string {
	folder, name := path.Split(program)
	const shortName = 4 // Among a phone's hundreds of tools, such a one is always near another.
	isChance := func(other string) bool { return c.device && (len(name) <= shortName || !suggest.IsSlip(name, other)) }
	return c.hints.Hint(name, without(slices.Values(c.entries(folder)), isChance))
}

// hasWindowsShebang finds a script whose start fails with a baffling "no such
// file" or "exec format error".
func hasWindowsShebang(start []byte) bool {
	line, _, _ := bytes.Cut(start, []byte("\n"))
	return bytes.HasPrefix(line, []byte("\uFEFF#!")) || bytes.HasPrefix(line, []byte("#!")) && bytes.HasSuffix(line, []byte("\r"))
}
