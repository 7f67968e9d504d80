package cgroup

import (
	"io/fs"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Starts and restarts wait for these files, and package os would add five system
// calls to each, to learn whether it can be polled.

// read returns the text of one of the kernel's files, or "" if there is none to be had.
func read(file string) string {
	fd, err := unix.Open(file, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	var text []byte
	for chunk := make([]byte, 2<<10); ; {
		n, _ := unix.Read(fd, chunk)
		if n <= 0 {
			return strings.TrimSpace(string(text))
		}
		text = append(text, chunk[:n]...)
	}
}

// count returns the number in a file, or 0 if it has none, as where a limit is "max".
func count(file string) uint64 { return number(read(file)) }

// countOf returns the number after a key, in a file with one pair to a line, or 0.
func countOf(file, key string) uint64 {
	for line := range strings.Lines(read(file)) {
		if value, found := strings.CutPrefix(line, key+" "); found {
			return number(strings.TrimSpace(value))
		}
	}
	return 0
}

func number(text string) uint64 {
	n, _ := strconv.ParseUint(text, 10, 64)
	return n
}

// write gives a file its value, which the kernel takes whole or refuses.
func write(file, value string) error {
	fd, err := unix.Open(file, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return &fs.PathError{Op: "open", Path: file, Err: err}
	}
	defer unix.Close(fd)
	for {
		switch _, err := unix.Write(fd, []byte(value)); err {
		case nil:
			return nil
		case unix.EINTR:
		default:
			return &fs.PathError{Op: "write", Path: file, Err: err}
		}
	}
}

// subgroups returns the folders in dir.
func subgroups(dir string) (dirs []string) {
	var stat unix.Stat_t
	if unix.Stat(dir, &stat) == nil && stat.Nlink == 2 { // Each would add a link, and most have none.
		return nil
	}
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if entry.IsDir() {
			dirs = append(dirs, dir+"/"+entry.Name())
		}
	}
	return dirs
}

// members lists the processes in and below dir, from the file that both versions have.
func members(dir string) (pids []int) {
	for pid := range strings.FieldsSeq(read(dir + "/cgroup.procs")) {
		if pid != "0" { // as one from another PID namespace shows
			pids = append(pids, int(number(pid)))
		}
	}
	for _, below := range subgroups(dir) {
		pids = append(pids, members(below)...)
	}
	return pids
}
