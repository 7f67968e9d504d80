// Package elftest writes small ELF files for any CPU, which can be inspected but not run.
package elftest

import (
	"debug/elf"
	"encoding/binary"
	"strings"
)

// File describes a 64-bit program or library.
type File struct {
	Machine   elf.Machine
	Linker    string
	Needed    []string
	Constants []string // the strings in .rodata
}

// String returns the file's bytes.
func (f File) String() string {
	const headerSize, segmentSize, sectionSize = 64, 56, 64
	names := "\x00"
	intern := func(name string) uint32 {
		names += name + "\x00"
		return uint32(len(names) - len(name) - 1)
	}
	var dynamic []elf.Dyn64
	for _, library := range f.Needed {
		dynamic = append(dynamic, elf.Dyn64{Tag: int64(elf.DT_NEEDED), Val: uint64(intern(library))})
	}
	sections := []elf.Section64{
		{},
		{Name: intern(".strtab"), Type: uint32(elf.SHT_STRTAB)},
		{Name: intern(".dynamic"), Type: uint32(elf.SHT_DYNAMIC), Link: 1},
		{Name: intern(".rodata"), Type: uint32(elf.SHT_PROGBITS)},
	}
	body := f.Linker + "\x00"
	segment := elf.Prog64{Off: headerSize + segmentSize, Filesz: uint64(len(body))}
	if f.Linker != "" {
		segment.Type = uint32(elf.PT_INTERP)
	}
	for i, content := range []string{names, encode(dynamic), "\x00" + strings.Join(f.Constants, "\x00") + "\x00"} {
		sections[i+1].Off, sections[i+1].Size = segment.Off+uint64(len(body)), uint64(len(content))
		body += content
	}
	header := elf.Header64{
		Ident: [elf.EI_NIDENT]byte{0x7f, 'E', 'L', 'F', byte(elf.ELFCLASS64), byte(elf.ELFDATA2LSB), byte(elf.EV_CURRENT)},
		Type:  uint16(elf.ET_DYN), Machine: uint16(f.Machine), Version: uint32(elf.EV_CURRENT), Ehsize: headerSize,
		Phoff: headerSize, Phentsize: segmentSize, Phnum: 1,
		Shoff: segment.Off + uint64(len(body)), Shentsize: sectionSize, Shnum: uint16(len(sections)), Shstrndx: 1,
	}
	return encode(header) + encode(segment) + body + encode(sections)
}

func encode[T elf.Header64 | elf.Prog64 | []elf.Section64 | []elf.Dyn64](data T) string {
	encoded, _ := binary.Append(nil, binary.LittleEndian, data) // All of these have a fixed size.
	return string(encoded)
}
