package builtin

import (
	"context"
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

func (r *Runner) swaponAll(ctx context.Context, args []string) error {
	f, err := r.readFstab(ctx, args)
	if err != nil {
		return err
	}
	for _, e := range f.entries {
		if e.fsType == "swap" && !e.hasAny("noauto") {
			f.fail(e.line, r.swapon(ctx, e))
		}
	}
	return joinErrors(f.errs)
}

func (r *Runner) swapon(ctx context.Context, e fstabEntry) error {
	var flags uintptr
	if text, ok := e.manager["swapprio"]; ok {
		const prefer = 0x8000
		priority, err := strconv.ParseUint(text, 10, 15)
		if err != nil {
			return fmt.Errorf("swapprio=%s: expected a number from 0 to 32767", text)
		}
		flags = prefer | uintptr(priority)
	}
	if err := r.awaitDevice(ctx, e); err != nil {
		return err
	}
	device, err := r.Root.Resolve(e.device)
	if err != nil {
		return err
	}
	if size, ok := e.manager["zramsize"]; ok {
		if err := r.prepareZram(ctx, device, size); err != nil {
			return err
		}
	}
	path, err := unix.BytePtrFromString(device)
	if err != nil {
		return err
	}
	if _, _, errno := unix.Syscall(unix.SYS_SWAPON, uintptr(unsafe.Pointer(path)), flags, 0); errno != 0 {
		return &fs.PathError{Op: "swapon", Path: e.device, Err: needing("CAP_SYS_ADMIN", errno)}
	}
	return nil
}

// prepareZram sizes a zram device and formats it. Only a new, empty one lets itself
// be sized, so no data is ever written over; any other swap space needs mkswap first.
func (r *Runner) prepareZram(ctx context.Context, device, size string) error {
	var machine unix.Sysinfo_t
	if err := unix.Sysinfo(&machine); err != nil {
		return err
	}
	bytes, err := zramSize(size, machine.Totalram*uint64(machine.Unit))
	if err != nil {
		return err
	}
	sizeFile, err := r.open(ctx, filepath.Join("/sys/block", filepath.Base(device), "disksize"), os.O_WRONLY)
	if err != nil {
		return err
	}
	defer sizeFile.Close()
	if _, err := sizeFile.WriteString(strconv.FormatUint(bytes, 10)); err != nil {
		return err
	}
	disk, err := r.open(ctx, device, os.O_WRONLY)
	if err != nil {
		return err
	}
	_, err = disk.Write(swapHeader(bytes))
	return joinErrors([]error{err, disk.Close()})
}

// zramSize reads a number of bytes, or a percentage of memory.
func zramSize(text string, memory uint64) (uint64, error) {
	digits, percent := strings.CutSuffix(text, "%")
	size, err := strconv.ParseUint(digits, 10, 48)
	if percent {
		size *= memory / 100
	}
	if err != nil || size < 16*uint64(os.Getpagesize()) {
		return 0, fmt.Errorf("zramsize=%s: expected a number of bytes or a percentage of memory, of 16 pages or more", text)
	}
	return size, nil
}

// swapHeader returns the first page of a swap space of that size.
func swapHeader(size uint64) []byte {
	const versionOffset, lastPageOffset, magic = 1024, 1028, "SWAPSPACE2"
	page := make([]byte, os.Getpagesize())
	binary.NativeEndian.PutUint32(page[versionOffset:], 1)
	binary.NativeEndian.PutUint32(page[lastPageOffset:], uint32(size/uint64(len(page))-1))
	copy(page[len(page)-len(magic):], magic)
	return page
}
