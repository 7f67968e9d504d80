package spawn

import (
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/trap"
	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/testkit"
)

// devices counts the seccomp listeners that it is given.
type devices struct {
	refusal error
	served  atomic.Int32
}

func (d *devices) Prepare() error { return d.refusal }

func (d *devices) Serve(listener int, _ string) {
	if kind, _ := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", listener)); strings.Contains(kind, "seccomp") {
		d.served.Add(1)
	}
	unix.Close(listener)
}

// androidTree returns a folder in which "android" is a program that "./linker64" loads.
func androidTree(t *testing.T) string {
	t.Helper()
	dir := testkit.Files{"script": "#! ./android -x\n", "plain": "#!/bin/true\n"}.Tree(t)
	program, err := os.ReadFile("/bin/true")
	testkit.Must(t, err)
	parsed, err := elf.NewFile(strings.NewReader(string(program)))
	testkit.Must(t, err)
	for _, segment := range parsed.Progs {
		if segment.Type == elf.PT_INTERP {
			loader := program[segment.Off : segment.Off+segment.Filesz]
			testkit.Must(t, os.Symlink(unix.ByteSliceToString(loader), filepath.Join(dir, "linker64")))
			copy(loader, "./linker64\x00")
			testkit.Must(t, os.WriteFile(filepath.Join(dir, "android"), program, 0o755))
			return dir
		}
	}
	testkit.Missing(t, "a /bin/true that is linked dynamically")
	return ""
}

func TestWhoGetsTheBinderDevices(t *testing.T) {
	dir, f := androidTree(t), newFixture(t)
	for _, c := range []struct {
		mode    launcher.BinderMode
		option  *bool
		program string
		refusal error
		want    int32
	}{
		{launcher.EmulateAuto, nil, "./android", nil, 1},
		{launcher.EmulateAuto, nil, "./script", nil, 1},
		{launcher.EmulateAuto, nil, "./plain", nil, 0},
		{launcher.EmulateAuto, nil, "true", nil, 0},
		{launcher.EmulateAuto, new(true), "true", nil, 1},
		{launcher.EmulateAll, nil, "true", nil, 1},
		{launcher.EmulateAll, new(false), "./android", nil, 0},
		{launcher.EmulateNone, nil, "./android", nil, 0},
		{launcher.EmulateNone, new(true), "true", nil, 1},
		{launcher.EmulateAll, nil, "true", trap.ErrNotNeeded, 0},
		{launcher.EmulateAll, nil, "true", errors.New("no room for the devices"), 0},
		{launcher.EmulateAll, nil, "./android", errors.New("no room for the devices"), 0},
	} {
		d := &devices{refusal: c.refusal}
		f.Binder = launcher.Binder{Mode: c.mode, Devices: d}
		_, wait, err := f.start(rcload.Process{Workdir: dir, EmulateBinder: c.option}, c.program)
		testkit.Must(t, err)
		if exit := wait(); !exit.Success() || d.served.Load() != c.want {
			t.Errorf("%+v: it %s, and %d listeners came", c, exit, d.served.Load())
		}
	}
	if logged := f.logged.String(); strings.Count(logged, "without the binder devices") != 1 || !strings.Contains(logged, "no room") {
		t.Errorf("the log has:\n%s", logged)
	}
}
