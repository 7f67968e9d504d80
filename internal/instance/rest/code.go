package rest

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// code is the parts of the address space that are read-only views of the program's file.
type code []span

type span struct{ start, end uint64 }

// findCode finds none without /proc.
func findCode() code {
	program, err := os.Readlink("/proc/self/exe")
	if err != nil {
		return nil
	}
	smaps, err := os.Open("/proc/self/smaps")
	if err != nil {
		return nil
	}
	defer smaps.Close()
	return parseCode(smaps, program)
}

// parseCode leaves out a mapping that has pages of its own, such as a loader's
// relocations or a debugger's breakpoints. Those could not be read back.
func parseCode(smaps io.Reader, program string) (found code) {
	var candidate span
	for lines, suffix := bufio.NewScanner(smaps), []byte(" "+program); lines.Scan(); {
		key, value, _ := bytes.Cut(lines.Bytes(), []byte(" "))
		if from, to, isHeading := bytes.Cut(key, []byte("-")); isHeading {
			candidate = span{}
			if bytes.HasPrefix(value, []byte("r-")) && bytes.HasSuffix(value, suffix) {
				candidate.start, _ = strconv.ParseUint(string(from), 16, 64)
				candidate.end, _ = strconv.ParseUint(string(to), 16, 64)
			}
		} else if string(key) == "Anonymous:" && string(bytes.TrimSpace(value)) == "0 kB" && candidate.start != 0 {
			found = append(found, candidate)
		}
	}
	return found
}

// unmap leaves the pages to the page cache, from which those that are needed again
// come back. Most were touched once, at the start, or only lay next to one that was.
func (c code) unmap() {
	for _, s := range c {
		// It fails for locked memory, which then stays.
		_, _, _ = unix.RawSyscall(unix.SYS_MADVISE, uintptr(s.start), uintptr(s.end-s.start), unix.MADV_DONTNEED)
	}
}
