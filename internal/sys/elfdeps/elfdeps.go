// Package elfdeps finds out why a program cannot start below a root: it is for
// another CPU, or its linker or a library is missing or lies in a packed APEX.
//
// It never runs the program. It knows a linker's search only roughly, and errs on the
// side of silence: a library is missing only if it is in no place that a linker might try.
package elfdeps

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rootfs"
)

// Program is what an ELF file needs in order to start.
type Program struct {
	Machine Machine
	// Linker is its ELF interpreter, or "" if it is static.
	Linker string
	// Android is set if that is Android's.
	Android bool
	// Libraries names all that it loads at start, directly or not.
	Libraries []string
	Problems  []*Problem
}

// Inspector reads programs below one root, and each library once. It is for one goroutine.
type Inspector struct {
	root    rootfs.Root
	objects map[string]*object // by path; nil for what is no ELF file
	folders map[string][]string
	ldCache []byte       // nil until needed
	packed  []packedAPEX // nil until needed
}

// New returns an inspector that has read nothing yet.
func New(root rootfs.Root) *Inspector {
	return &Inspector{root: root, objects: map[string]*object{}, folders: map[string][]string{}}
}

// Explain returns the first reason why a program below root cannot run on this
// machine, with its remedy, or nil if it finds none.
func Explain(root rootfs.Root, program string) error {
	in := New(root)
	p, err := in.Inspect(program)
	if problem, ok := errors.AsType[*Problem](err); ok {
		return problem
	}
	switch {
	case err != nil:
		return nil //nolint:nilerr // The caller's own error says more.
	case !p.Machine.RunsOn(Host()):
		return &Problem{Kind: WrongCPU, Name: program, machine: p.Machine}
	case len(p.Problems) > 0:
		return p.Problems[0]
	}
	return nil
}

// Inspect reads a program and its libraries. The error is a [*Problem] if the
// program itself lies in a packed APEX.
func (in *Inspector) Inspect(program string) (Program, error) {
	main, err := in.read(program)
	if errors.Is(err, fs.ErrNotExist) {
		if packed := in.packedAround(program); packed != "" {
			err = &Problem{Kind: PackedAPEX, Name: program, APEX: packed}
		}
	}
	if err != nil {
		return Program{}, err
	}
	p := Program{Machine: main.machine, Linker: main.linker, Android: isAndroidLinker(main.linker)}
	if _, err := in.root.Stat(p.Linker); p.Linker != "" && err != nil {
		p.Problems = append(p.Problems, newProblem(MissingLinker, p.Linker, program, in.packedAround(p.Linker)))
		if !p.Android {
			return p, nil // It is not meant for this root at all.
		}
	}
	for queue := []*object{main}; len(queue) > 0; queue = queue[1:] {
		for _, name := range queue[0].needed {
			if slices.Contains(p.Libraries, name) {
				continue
			}
			p.Libraries = append(p.Libraries, name)
			if library := in.findLibrary(name, queue[0], main); library != nil {
				queue = append(queue, library)
			} else if !in.linkerProvides(p, name) {
				p.Problems = append(p.Problems, newProblem(MissingLibrary, name, queue[0].path, in.packedWith(name, program)))
			}
		}
	}
	return p, nil
}

// IsAndroids reports whether a program's linker is Android's. It reads no library.
func (in *Inspector) IsAndroids(program string) bool {
	main, err := in.read(program)
	return err == nil && isAndroidLinker(main.linker)
}

func isAndroidLinker(linker string) bool {
	return strings.HasPrefix(path.Base(linker), "linker") && (strings.HasPrefix(linker, "/system/") || strings.HasPrefix(linker, "/apex/"))
}

// object is one ELF file.
type object struct {
	path    string
	machine Machine
	wide    bool // 64-bit
	linker  string
	needed  []string
	runPath []string
}

func (in *Inspector) read(name string) (o *object, err error) {
	file, err := in.root.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	defer func() {
		if r := recover(); r != nil { // Package elf makes no promise about damaged files.
			o, err = nil, fmt.Errorf("%s is a damaged ELF file: %v", name, r)
		}
	}()
	parsed, err := elf.NewFile(file)
	if err != nil {
		return nil, fmt.Errorf("%s is no ELF file: %w", name, err)
	}
	o = &object{path: name, machine: Machine(parsed.Machine), wide: parsed.Class == elf.ELFCLASS64}
	for _, segment := range parsed.Progs {
		if segment.Type == elf.PT_INTERP {
			text, _ := io.ReadAll(io.LimitReader(segment.Open(), unix.PathMax)) // A part names no file.
			o.linker = string(bytes.TrimRight(text, "\x00"))
		}
	}
	// What cannot be read is not complained of.
	o.needed, _ = parsed.DynString(elf.DT_NEEDED)
	lists, _ := parsed.DynString(elf.DT_RUNPATH)
	older, _ := parsed.DynString(elf.DT_RPATH)
	if resolved, err := in.root.Resolve(name); err == nil && len(lists)+len(older) > 0 {
		// The origin is where the links end.
		if inside := path.Join("/", strings.TrimPrefix(resolved, in.root.Dir())); in.root.Path(inside) == resolved {
			name = inside
		}
	}
	for _, list := range append(lists, older...) {
		origin := strings.NewReplacer("$ORIGIN", path.Dir(name), "${ORIGIN}", path.Dir(name), "$LIB", o.lib(), "${LIB}", o.lib())
		o.runPath = append(o.runPath, strings.Split(origin.Replace(list), ":")...)
	}
	return o, nil
}

// lib names the folders that hold libraries of its width.
func (o *object) lib() string {
	if o.wide {
		return "lib64"
	}
	return "lib"
}
