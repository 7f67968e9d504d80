package check

import (
	"bytes"
	"debug/elf"
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/sys/elfdeps"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/diag"
)

// native is a program that is an ELF file.
type native struct {
	foundProgram
	elfdeps.Program
}

// checkNative finds what keeps ELF files from starting, and returns the names of the libraries that they load.
func (c *checker) checkNative(found []foundProgram) (linked map[string]bool) {
	inspector, host := elfdeps.New(c.Root), elfdeps.New(rootfs.Root{})
	linked = map[string]bool{}
	var natives []native
	for _, p := range found {
		if !bytes.HasPrefix(p.head, []byte(elf.ELFMAG)) {
			continue
		}
		if needs, err := inspector.Inspect(p.file); err == nil {
			natives = append(natives, native{p, needs})
			for _, library := range needs.Libraries {
				linked[library] = true
			}
		}
	}
	cpu, whose := c.cpuOfRoot(natives)
	var foreign *cause
	if !slices.ContainsFunc(natives, func(p native) bool { return p.Machine.RunsOn(cpu) }) {
		foreign = c.lack("/", CodeWrongCPU, "no program is built for %v, the CPU of %s; if the root is for another, name that with --prop ro.product.cpu.abi=ABI", cpu, whose)
		foreign.least = 2
	}
	lost := c.lostLibraries(natives)
	for _, p := range natives {
		if !p.Machine.RunsOn(cpu) && (!c.android || whose != thisMachine) {
			c.because(foreign, aboutForeign, p.file).Addf(c.severity(p.program), p.pos, CodeWrongCPU,
				"the program %s is built for %v, but the CPU of %s is %v; build it for that", c.Root.Path(p.file), p.Machine, whose, cpu)
			if foreign == nil {
				continue // It finds no library either.
			}
		}
		c.checkLinking(p, host, lost)
	}
	return linked
}

const thisMachine = "this machine"

// cpuOfRoot returns the CPU that the programs must be for, and where that comes from.
func (c *checker) cpuOfRoot(natives []native) (cpu elfdeps.Machine, whose string) {
	abis := map[string]elf.Machine{"arm64-v8a": elf.EM_AARCH64, "armeabi-v7a": elf.EM_ARM, "x86_64": elf.EM_X86_64, "x86": elf.EM_386, "riscv64": elf.EM_RISCV}
	for _, name := range []string{"ro.product.cpu.abi", "ro.product.cpu.abilist", "ro.vendor.product.cpu.abilist", "ro.system.product.cpu.abilist"} {
		if first, _, _ := strings.Cut(c.Property(name), ","); abis[first] != 0 {
			return widest(elfdeps.Machine(abis[first])), "the device"
		}
	}
	count := map[elfdeps.Machine]int{}
	for _, p := range natives {
		if count[widest(p.Machine)]++; count[widest(p.Machine)] > max(len(natives)/2, 2) {
			return widest(p.Machine), "most of the root's programs"
		}
	}
	return elfdeps.Host(), thisMachine
}

// widest allows for a 32-bit Android on a 64-bit kernel.
func widest(m elfdeps.Machine) elfdeps.Machine {
	for _, cpu := range []elfdeps.Machine{elfdeps.Machine(elf.EM_AARCH64), elfdeps.Machine(elf.EM_X86_64)} {
		if m.RunsOn(cpu) {
			return cpu
		}
	}
	return m
}

func (c *checker) checkLinking(p native, host *elfdeps.Inspector, lost map[string]bool) {
	problems := p.Problems
	lacksLinker := func(problem *elfdeps.Problem) bool { return problem.Kind == elfdeps.MissingLinker }
	// Under --root, the kernel takes the linker from the host, and that its libraries.
	if slices.ContainsFunc(problems, lacksLinker) && !p.Android {
		file, _ := c.Root.Resolve(p.file) // It has just been read.
		if onHost, err := host.Inspect(file); err == nil && !slices.ContainsFunc(onHost.Problems, lacksLinker) {
			by := c.lack(p.Linker, CodeHostLinker, "the root lacks this linker, so its programs run with --root, on the host's, but not as an image")
			by.least = 2
			c.because(by, aboutLinked, p.file).Warnf(p.pos, CodeHostLinker,
				"%s runs with --root on the host's linker, %s, which the root lacks; for an image or --chroot, add that or link statically, as CGO_ENABLED=0 does for Go", p.file, p.Linker)
			problems = onHost.Problems
		}
	}
	for _, problem := range problems {
		code, kind, by := codeMissingLibrary, aboutLibrary, c.whyNoLibrary()
		switch {
		case problem.Kind == elfdeps.PackedAPEX:
			code, by = codePackedAPEX, c.packed()
		case problem.Kind == elfdeps.MissingLinker:
			code, by = CodeMissingLinker, c.whyNoFile(c.linkTarget(problem.Name))
		case c.bringsLibrary(p, problem.Name):
			continue
		case by == nil && (lost[problem.Name] || c.wasLost(problem.Name)):
			by = c.incomplete()
		}
		c.because(by, kind, problem.Name).Addf(c.severity(p.program), p.pos, code, "%v", problem)
	}
}

// whyNoLibrary returns the cause, if there is one, for which the root may lack a library that the device has.
func (c *checker) whyNoLibrary() *cause {
	switch {
	case !c.built:
		return nil
	case !c.isFilled("/system/lib") && !c.isFilled("/system/lib64"):
		return c.absent("/system")
	case !c.isFilled("/vendor/lib") && !c.isFilled("/vendor/lib64"):
		return c.absent("/vendor")
	case c.sdk() >= firstVNDKAPEX && !c.hasVNDK(),
		c.isFilled("/system/apex") && !c.isFilled("/apex/com.android.runtime"): // libc lies there.
		return c.packed()
	}
	return nil
}

// firstVNDKAPEX is the API level from which a vendor's share of Android's libraries
// lies in an APEX, and lastVNDK that after which the vendor brings them itself.
const firstVNDKAPEX, lastVNDK = 30, 34

func (c *checker) hasVNDK() bool {
	version := c.Property("ro.vndk.version")
	return version == "" && c.sdk() > lastVNDK || c.isFilled("/apex/com.android.vndk.v"+version)
}

// bringsLibrary reports whether the service's own settings may lead the linker to a library.
func (c *checker) bringsLibrary(p native, name string) bool {
	return len(p.service.EnvFiles) > 0 && !p.Android || slices.ContainsFunc(c.folders(p.service, "LD_LIBRARY_PATH"), func(folder string) bool {
		return c.exists(path.Join(folder, name))
	})
}

// checkLibhidl finds a libhidl of late Android 14 or newer, which gives up on HIDL unless one of these files exists.
func (c *checker) checkLibhidl() {
	markers := []string{"/system/bin/hwservicemanager", "/system_ext/bin/hwservicemanager", "/system/system_ext/bin/hwservicemanager"}
	if slices.ContainsFunc(markers, c.exists) || c.built && (c.noSystem != nil || len(c.Manifest.Declarations()) == 0) {
		return
	}
	tops := slices.Clone(partitions)
	for _, flattened := range c.Root.APEXes() {
		tops = append(tops, "/apex/"+flattened.Name)
	}
	for _, name := range c.entries("/apex") {
		tops = append(tops, "/apex/"+name)
	}
	for _, top := range tops {
		for _, library := range []string{top + "/lib64/libhidlbase.so", top + "/lib/libhidlbase.so"} {
			if bytes.Contains(c.readFile(library, largestLibrary), []byte(markers[0])) {
				c.list.Warnf(diag.Position{File: c.Root.Path(library)}, CodeMissingManager,
					"this libhidl finds no HAL and registers none unless a file %s exists; make an empty one, or use --chroot, which does", markers[0])
				return
			}
		}
	}
}
