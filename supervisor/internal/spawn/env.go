package spawn

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/text/envfile"
)

const defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// variables are NAME=VALUE strings with distinct names.
type variables []string

func (v variables) index(name string) int {
	return slices.IndexFunc(v, func(entry string) bool {
		return len(entry) > len(name) && entry[len(name)] == '=' && entry[:len(name)] == name
	})
}

func (v variables) lookUp(name string) (value string, set bool) {
	if i := v.index(name); i >= 0 {
		return v[i][len(name)+1:], true
	}
	return "", false
}

func (v variables) get(name string) string {
	value, _ := v.lookUp(name)
	return value
}

func (v *variables) set(name, value string) {
	if i := v.index(name); i >= 0 {
		(*v)[i] = name + "=" + value
	} else {
		*v = append(*v, name+"="+value)
	}
}

// environment is what every child starts from.
type environment struct {
	mu      sync.Mutex
	base    variables
	rlimits []keyword.Rlimit // those that halinit does not have itself
}

func (e *environment) inherit(config Config) {
	for _, entry := range os.Environ() {
		switch name, value, _ := strings.Cut(entry, "="); name {
		case "NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "JOURNAL_STREAM",
			"LISTEN_FDS", "LISTEN_FDNAMES", "LISTEN_PID", rootfs.EnvVar:
			// These were meant for halinit alone.
		default:
			e.base.set(name, value)
		}
	}
	if e.base.get("PATH") == "" {
		e.base.set("PATH", defaultPath)
	}
	if !config.Root.IsReal() {
		e.base.set(rootfs.EnvVar, config.Root.Dir())
	}
	e.base.set(rundir.EnvVar, config.RuntimeDir)
}

func (e *environment) copy() (variables, []keyword.Rlimit) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.base), slices.Clone(e.rlimits)
}

// Export sets a variable for every child that starts from now on.
func (s *Spawner) Export(name, value string) error {
	if name == "" || strings.ContainsAny(name, "=\x00") || strings.Contains(value, "\x00") {
		return fmt.Errorf("%q=%q cannot be an environment variable", name, value)
	}
	s.env.mu.Lock()
	defer s.env.mu.Unlock()
	s.env.base.set(name, value)
	return nil
}

// setVariables applies env_file, and then setenv.
func (l *launch) setVariables() error {
	for _, file := range l.Service.EnvFiles {
		variables, err := l.readEnvFile(l.inWorkdir(file.Path))
		if err != nil && (!file.Optional || !errors.Is(err, fs.ErrNotExist)) {
			return fmt.Errorf("env_file: %w", err)
		}
		for _, v := range variables {
			l.env.set(v.Name, v.Value)
		}
	}
	for _, v := range l.Service.Env {
		l.env.set(v.Name, v.Value)
	}
	return nil
}

func (l *launch) readEnvFile(path string) ([]envfile.Variable, error) {
	if err := l.mayBlock("the env_file " + path); err != nil {
		return nil, err
	}
	file, err := l.spawner.Root.Guarded().OpenFile(path, os.O_RDONLY|unix.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return envfile.Read(file.Name(), file, l.env.lookUp)
}

// descriptorVariable names the variable in which Android's libraries look for a descriptor.
func descriptorVariable(prefix, name string) string {
	spelled := []byte(name)
	for i, b := range spelled {
		if lower := b | 0x20; (lower < 'a' || lower > 'z') && (b < '0' || b > '9') {
			spelled[i] = '_'
		}
	}
	return prefix + string(spelled)
}
