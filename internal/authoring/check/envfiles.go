package check

import (
	"bytes"
	"errors"
	"io/fs"
	"path"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/envfile"
	"github.com/halinit/halinit/rcparse"
)

// checkEnvFiles finds the env_file lines that would fail a start. Without a root,
// a file on this machine may or may not be the one that is meant.
func (c *checker) checkEnvFiles() {
	for _, service := range c.Config.Services {
		for _, option := range service.Source.Options {
			if option.Keyword == "env_file" && !strings.Contains(option.Args[0], "$") {
				c.checkEnvFile(service, option)
			}
		}
	}
}

func (c *checker) checkEnvFile(service *rcload.Service, option rcparse.Line) {
	file, isOptional := option.Args[0], len(option.Args) > 1
	if !path.IsAbs(file) {
		file = path.Join(service.Workdir, file)
	}
	if !path.IsAbs(file) || c.madeAtBoot(file) {
		return
	}
	shown := c.Root.Path(file)
	if _, err := c.Root.Stat(file); errors.Is(err, fs.ErrNotExist) && c.rooted && !isOptional {
		c.list.Warnf(option.ArgPos(0), CodeEnvFile, `the env_file %s does not exist, so the start fails unless it is there by then; provide it, or add "optional"`, shown)
	}
	// Any variable may be set by the time of the start.
	anything := func(string) (string, bool) { return "set", true }
	if _, err := envfile.Read(shown, bytes.NewReader(c.readFile(file, envfile.MaxSize+1)), anything); err != nil {
		c.list.Addf(errorIf(c.rooted), option.ArgPos(0), CodeEnvFile, "the start fails: %v", err)
	}
}
