package spawn

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// maxInterpreters is how many files the kernel goes through for one exec.
const maxInterpreters = 6

// inspect opens every file that the exec will: the program, its #! line's, and its loader.
//
// Until its exec, a child shares halinit's memory, and before Linux 5.9 it also keeps
// halinit's sockets open and its locks held. So whatever waiting there is should happen
// here. Where a server could still fall silent, a launcher does the exec.
func (l *launch) inspect() error {
	path, isLoader := string(l.plan.Path), false
	for range maxInterpreters {
		if !filepath.IsAbs(path) {
			path = filepath.Join(string(l.plan.Dir), path)
		}
		if err := l.mayBlock("the program " + path); err != nil {
			return err
		}
		var stat unix.Stat_t
		if unix.Stat(path, &stat) != nil || stat.Mode&unix.S_IFMT != unix.S_IFREG {
			return nil //nolint:nilerr // The exec will say what is wrong.
		}
		fd, err := l.open(path, unix.O_RDONLY|unix.O_NOCTTY)
		if Transient(err) {
			return fmt.Errorf("cannot read its program: %w", err)
		}
		var mount unix.Statfs_t
		if err != nil || unix.Fstatfs(fd, &mount) != nil || isServed(&mount) {
			l.useLauncher = true
		}
		if err != nil || isLoader {
			return nil //nolint:nilerr // It may be run though it may not be read.
		}
		if path, isLoader = interpreterOf(fd); path == "" {
			return nil
		}
		if name := filepath.Base(path); isLoader && (name == "linker" || name == "linker64") {
			l.forAndroid = true
		}
	}
	return nil
}

// isServed reports whether a file system depends on another process or machine.
func isServed(mount *unix.Statfs_t) bool {
	const gfs2, lustre = 0x01161970, 0x0bd00bd0
	switch uint32(mount.Type) {
	case unix.FUSE_SUPER_MAGIC, unix.NFS_SUPER_MAGIC, unix.V9FS_MAGIC, unix.CEPH_SUPER_MAGIC,
		unix.SMB_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.AFS_SUPER_MAGIC, unix.AFS_FS_MAGIC,
		unix.CODA_SUPER_MAGIC, unix.OCFS2_SUPER_MAGIC, unix.AUTOFS_SUPER_MAGIC, gfs2, lustre:
		return true
	}
	return false
}

// interpreterOf returns the program of a script's #! line, or the loader of an ELF file, or "".
func interpreterOf(fd int) (path string, isLoader bool) {
	const headSize = 256 // as much as the kernel reads
	head := readAt(fd, 0, headSize)
	if line, ok := bytes.CutPrefix(head, []byte("#!")); ok {
		line = bytes.TrimLeft(line, " \t")
		if end := bytes.IndexAny(line, " \t\n\x00"); end >= 0 {
			line = line[:end]
		}
		return string(line), false
	}
	return loaderOf(fd, head), true
}

// loaderOf finds PT_INTERP in a little-endian ELF file. Package debug/elf would
// read every section header first, at each start of each service.
func loaderOf(fd int, head []byte) string {
	const (
		headerSize, maxTable = 64, 64 << 10
		class64, ptInterp    = 2, 3
	)
	if len(head) < headerSize || !bytes.HasPrefix(head, []byte("\x7fELF")) {
		return ""
	}
	le := binary.LittleEndian
	// Where e_phoff and e_phnum lie; the size of an entry, and where its p_offset and p_filesz lie.
	tableAt, countAt, entrySize, offsetAt, sizeAt := 28, 44, 32, 4, 16
	word := func(b []byte) uint64 { return uint64(le.Uint32(b)) }
	if head[4] == class64 {
		tableAt, countAt, entrySize, offsetAt, sizeAt, word = 32, 56, 56, 8, 32, le.Uint64
	}
	table := readAt(fd, word(head[tableAt:]), min(uint64(le.Uint16(head[countAt:]))*uint64(entrySize), maxTable))
	for ; len(table) >= entrySize; table = table[entrySize:] {
		if le.Uint32(table) == ptInterp {
			return unix.ByteSliceToString(readAt(fd, word(table[offsetAt:]), min(word(table[sizeAt:]), unix.PathMax)))
		}
	}
	return ""
}

// readAt returns as much as can be read.
func readAt(fd int, offset, size uint64) []byte {
	data := make([]byte, size)
	for {
		if n, err := unix.Pread(fd, data, int64(offset)); !errors.Is(err, unix.EINTR) {
			return data[:max(n, 0)]
		}
	}
}
