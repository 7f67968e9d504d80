package elfdeps_test

import (
	"archive/zip"
	"bytes"
	"debug/elf"
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/halinit/halinit/internal/sys/elfdeps"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
)

// object returns an ELF file that has a linker and needs libraries, and nothing else.
func object(machine elfdeps.Machine, linker string, needed ...string) string {
	const headers = 64 + 56 + 3*64
	names := []byte(linker + "\x00")
	var dynamic []elf.Dyn64
	for _, name := range needed {
		dynamic = append(dynamic, elf.Dyn64{Tag: int64(elf.DT_NEEDED), Val: uint64(len(names))})
		names = append(names, name+"\x00"...)
	}
	var file bytes.Buffer
	for _, part := range []any{
		elf.Header64{
			Ident: [16]byte{0x7f, 'E', 'L', 'F', 2, 1, 1}, Machine: uint16(machine), Version: 1,
			Phoff: 64, Phentsize: 56, Phnum: 1, Shoff: 64 + 56, Shentsize: 64, Shnum: 3,
		},
		elf.Prog64{Type: uint32(elf.PT_INTERP), Off: headers, Filesz: uint64(len(linker) + 1)},
		elf.Section64{},
		elf.Section64{Type: uint32(elf.SHT_STRTAB), Off: headers, Size: uint64(len(names))},
		elf.Section64{Type: uint32(elf.SHT_DYNAMIC), Off: headers + uint64(len(names)), Size: 16 * uint64(len(dynamic)), Link: 1},
		names, dynamic,
	} {
		_ = binary.Write(&file, binary.LittleEndian, part)
	}
	return file.String()
}

func packed(t *testing.T, manifest string) string {
	t.Helper()
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	entry, err := archive.Create("apex_manifest.json")
	testkit.Must(t, err)
	fmt.Fprint(entry, manifest)
	testkit.Must(t, archive.Close())
	return file.String()
}

func TestExplain(t *testing.T) {
	t.Parallel()
	const program, linker, glibc = "vendor/bin/hal", "/system/bin/linker64", "/lib64/ld-linux.so.2"
	host, foreign := elfdeps.Host(), elfdeps.Machine(elf.EM_RISCV)
	runtime := packed(t, `{"name": "rt"}`)
	working := testkit.Files{
		program:                             object(host, linker, "liba.so", "ld-android.so"),
		"vendor/lib64/liba.so":              object(host, "", "libb.so"),
		"system/lib64/vndk-29/libb.so":      object(host, "", "liba.so"),
		"system/apex/rt/apex_manifest.json": `{"name": "rt"}`,
		"system/apex/rt/bin/linker64":       object(host, ""),
	}
	for name, c := range map[string]struct {
		changes testkit.Files // "" removes
		want    []string
	}{
		"all there":            {},
		"unpacked beside it":   {testkit.Files{"system/apex/rt.apex": runtime}, nil},
		"a script":             {testkit.Files{program: "#!/bin/sh"}, nil},
		"cut short":            {testkit.Files{program: working[program][:130]}, nil},
		"another CPU":          {testkit.Files{program: object(foreign, linker)}, []string{"another CPU, riscv"}},
		"no linker":            {testkit.Files{"system/apex/rt/bin/linker64": ""}, []string{"needs the linker " + linker}},
		"no library":           {testkit.Files{"system/lib64/vndk-29/libb.so": ""}, []string{"/vendor/lib64/liba.so needs the library libb.so"}},
		"another CPU's":        {testkit.Files{"vendor/lib64/liba.so": object(foreign, "")}, []string{"the library liba.so"}},
		"glibc, all there":     {testkit.Files{program: object(host, glibc, "libz.so.1"), glibc: "ld", "usr/lib/x-linux-gnu/libz.so.1": object(host, "")}, nil},
		"glibc, in the cache":  {testkit.Files{program: object(host, glibc, "libz.so.1"), glibc: "ld", "etc/ld.so.cache": "/opt/libz.so.1\x00"}, nil},
		"glibc, no library":    {testkit.Files{program: object(host, glibc, "libz.so.1"), glibc: "ld"}, []string{"the library libz.so.1"}},
		"musl is its own libc": {testkit.Files{program: object(host, "/lib/ld-musl-x.so.1", "libc.musl-x.so.1"), "lib/ld-musl-x.so.1": "ld"}, nil},
		"packed linker": {
			testkit.Files{"system/apex/rt/apex_manifest.json": "", "system/apex/maker.rt.apex": runtime},
			[]string{linker + ", which lies in the packed APEX", "system/apex/maker.rt.apex;", "debugfs"},
		},
		"packed library": {
			testkit.Files{"vendor/lib64/liba.so": "", "system/apex/a.capex": packed(t, `{"name": "a", "provideNativeLibs": ["liba.so"]}`)},
			[]string{"needs liba.so", "a.capex original_apex"},
		},
		"packed VNDK": {
			testkit.Files{"system/lib64/vndk-29/libb.so": "", "system/apex/v.apex": packed(t, `{"name": "com.android.vndk.v30"}`)},
			[]string{"needs libb.so", "v.apex"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			files := maps.Clone(working)
			maps.Copy(files, c.changes)
			maps.DeleteFunc(files, func(_, content string) bool { return content == "" })
			dir := files.Tree(t)
			testkit.Must(t, os.Mkdir(filepath.Join(dir, "system/bin"), 0o755))
			testkit.Must(t, os.Symlink("/apex/rt/bin/linker64", filepath.Join(dir, linker)))
			root, err := rootfs.New(dir)
			testkit.Must(t, err)
			err = elfdeps.Explain(root, "/"+program)
			if (err == nil) != (c.want == nil) {
				t.Fatalf("got %v, want %q", err, c.want)
			}
			testkit.Contains(t, fmt.Sprint(err), c.want...)
		})
	}
}
