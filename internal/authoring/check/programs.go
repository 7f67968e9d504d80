package check

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
)

// usualPath stands in for the PATH that halinit will be given.
const usualPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:/system/bin:/vendor/bin"

func (c *checker) checkPrograms() {
	for _, service := range c.Config.Services {
		c.checkProgram(service.Args[0], service.Source.ArgPos(0), service)
		if service.Health != nil {
			c.checkProgram(service.Health.Args[0], service.OptionPos("healthcheck"), service)
		}
	}
	for _, arg := range commandArguments(c.Config) {
		if arg.Kind == keyword.Program {
			c.checkProgram(arg.text, arg.pos, &rcload.Service{})
		}
	}
}

func (c *checker) checkProgram(program string, pos diag.Position, service *rcload.Service) {
	switch {
	case strings.Contains(program, "$"):
		return
	case !strings.Contains(program, "/"):
		c.checkInPath(program, pos, service)
		return
	case !path.IsAbs(program):
		return // It depends on the folder that halinit is started in.
	}
	if c.madeAtBoot(program) {
		return
	}
	switch host, info := c.locate(program); {
	case info == nil:
		// Android mounts its APEXes while it boots.
		c.report(!strings.HasPrefix(program, "/apex/"), pos, codeMissingProgram, "the program %s does not exist%s", c.Root.Path(program), c.similarProgram(program))
	case !info.Mode().IsRegular():
		c.list.Errorf(pos, codeNotExecutable, "the program %s is not a regular file", c.Root.Path(program))
	case info.Mode().Perm()&0o111 == 0:
		c.list.Errorf(pos, codeNotExecutable, "the program %s is not executable (mode %04o); try: chmod +x", c.Root.Path(program), info.Mode().Perm())
	case hasWindowsShebang(host):
		c.list.Errorf(pos, codeNotExecutable, `the script %s cannot run: its "#!" line has a byte-order mark or a CRLF line end; save it as plain UTF-8 with LF`, c.Root.Path(program))
	}
}

// locate follows symlinks as the kernel does below --root, or else as it would
// once the root is a container's or a device's own.
func (c *checker) locate(program string) (host string, info fs.FileInfo) {
	host = c.Root.Path(program)
	info, err := os.Stat(host)
	if err != nil {
		host, _ = c.Root.Resolve(program) // An empty path has no info either.
		info, _ = os.Stat(host)
	}
	return host, info
}

// madeAtBoot reports whether a command changes the file, or a folder above it.
func (c *checker) madeAtBoot(file string) bool {
	for file = path.Clean(file); file != "/"; file = path.Dir(file) {
		if c.uses.made[file] {
			return true
		}
	}
	return false
}

func (c *checker) checkInPath(program string, pos diag.Position, service *rcload.Service) {
	lists := slices.Concat([]string{usualPath, os.Getenv("PATH")}, c.uses.exportedPath)
	for _, variable := range service.Env {
		if variable.Name == "PATH" {
			lists = []string{variable.Value}
		}
	}
	unusable := ""
	for _, folder := range filepath.SplitList(strings.Join(lists, ":")) {
		file := path.Join("/", folder, program)
		if _, info := c.locate(file); c.madeAtBoot(file) || info != nil && info.Mode().IsRegular() && info.Mode().Perm()&0o111 != 0 {
			return
		} else if info != nil && unusable == "" {
			unusable = file
		}
	}
	if unusable != "" {
		c.list.Warnf(pos, codeNotExecutable, "the search of PATH for %q finds only %s, which is not an executable file", program, c.Root.Path(unusable))
		return
	}
	c.list.Warnf(pos, codeMissingProgram, "the program %q is in no folder of the PATH that it is likely to get; give its full path", program)
}

func (c *checker) similarProgram(program string) string {
	return c.hints.Hint(path.Base(program), func(yield func(string) bool) {
		entries, _ := c.Root.ReadDir(path.Dir(program)) // Without a folder there is no hint.
		for _, entry := range entries {
			if !yield(entry.Name()) {
				return
			}
		}
	})
}

// hasWindowsShebang finds a script whose start fails with a baffling "no such
// file" or "exec format error".
func hasWindowsShebang(host string) bool {
	file, err := os.Open(host)
	if err != nil {
		return false
	}
	defer file.Close()
	const longestShebang = 256
	start, _ := io.ReadAll(io.LimitReader(file, longestShebang)) // What cannot be read is not blamed.
	line, _, _ := bytes.Cut(start, []byte("\n"))
	return bytes.HasPrefix(line, []byte("\uFEFF#!")) || bytes.HasPrefix(line, []byte("#!")) && bytes.HasSuffix(line, []byte("\r"))
}
