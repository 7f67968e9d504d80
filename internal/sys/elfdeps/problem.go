package elfdeps

import (
	"debug/elf"
	"fmt"
	"path"
	"runtime"
	"strings"
)

// Machine is a kind of CPU.
type Machine elf.Machine

// Host returns the one that halinit runs on.
func Host() Machine {
	if runtime.GOARCH == "arm64" {
		return Machine(elf.EM_AARCH64)
	}
	return Machine(elf.EM_X86_64)
}

// RunsOn reports whether cpu is m, or its 64-bit successor.
func (m Machine) RunsOn(cpu Machine) bool {
	return m == cpu || m == Machine(elf.EM_ARM) && cpu == Machine(elf.EM_AARCH64) || m == Machine(elf.EM_386) && cpu == Machine(elf.EM_X86_64)
}

func (m Machine) String() string {
	switch elf.Machine(m) { //nolint:exhaustive // The rest are rare.
	case elf.EM_AARCH64:
		return "arm64 (aarch64)"
	case elf.EM_ARM:
		return "32-bit arm"
	case elf.EM_X86_64:
		return "amd64 (x86-64)"
	case elf.EM_386:
		return "32-bit x86"
	}
	return strings.ToLower(strings.TrimPrefix(elf.Machine(m).String(), "EM_"))
}

// Kind says what is wrong.
type Kind int

// The kinds of problem. Only [Explain] reports WrongCPU.
const (
	WrongCPU Kind = iota + 1
	MissingLinker
	MissingLibrary
	PackedAPEX
)

// Problem keeps a program from starting. Its text ends in the remedy.
type Problem struct {
	Kind Kind
	// Name is the program, linker or library at fault.
	Name string
	// NeededBy is the program or library that asks for it, if any.
	NeededBy string
	// APEX is the host's path of the packed APEX.
	APEX string

	machine Machine
}

func newProblem(kind Kind, name, neededBy, packed string) *Problem {
	if packed != "" {
		kind = PackedAPEX
	}
	return &Problem{Kind: kind, Name: name, NeededBy: neededBy, APEX: packed}
}

func (p *Problem) Error() string {
	switch p.Kind {
	case WrongCPU:
		return fmt.Sprintf("%s is built for another CPU, %v, and this one is %v; run it on such a machine, or in a VM of one", p.Name, p.machine, Host())
	case MissingLinker:
		return fmt.Sprintf("%s needs the linker %s, which is missing; add it to the root, or use --chroot with the tree that has it", p.NeededBy, p.Name)
	case MissingLibrary:
		return fmt.Sprintf("%s needs the library %s, which is missing; install it, or copy it into a lib or lib64 folder that the linker searches", p.NeededBy, p.Name)
	case PackedAPEX:
	}
	subject := p.Name
	if p.NeededBy != "" {
		subject = fmt.Sprintf("%s needs %s, which", p.NeededBy, p.Name)
	}
	return fmt.Sprintf("%s lies in the packed APEX %s; unpack that into a folder beside it: %s", subject, p.APEX, unpackCommand(p.APEX))
}

func unpackCommand(file string) string {
	folder := strings.TrimSuffix(file, path.Ext(file))
	var inflate string
	if path.Ext(file) == ".capex" {
		inflate, file = fmt.Sprintf("unzip -o %s original_apex && ", file), "original_apex"
	}
	return fmt.Sprintf("%sunzip -o %s apex_payload.img && mkdir %[3]s && debugfs -R 'rdump / %[3]s' apex_payload.img", inflate, file, folder)
}
