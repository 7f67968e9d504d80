package builtin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
)

type fixture struct {
	*Runner
	t        *testing.T
	log      *testkit.Buffer
	exported map[string]string
}

// newFixture runs commands below dir, or with "", on the real root.
func newFixture(t *testing.T, dir string) fixture {
	t.Helper()
	root, err := rootfs.New(dir)
	testkit.Must(t, err)
	f := fixture{t: t, log: new(testkit.Buffer), exported: map[string]string{}}
	f.Runner = New(Config{
		Root: root, IDs: sync.OnceValue(func() *ids.Table { return ids.Load(root) }), Log: slog.New(slog.NewTextHandler(f.log, nil)),
		Getprop: func(string) string { return "" },
		Export:  func(name, value string) error { f.exported[name] = value; return nil },
	})
	return f
}

func (f fixture) try(line string) error {
	words := strings.Fields(line)
	return f.Run(f.t.Context(), words[0], words[1:], line)
}

func (f fixture) do(lines ...string) {
	f.t.Helper()
	for _, line := range lines {
		if err := f.try(line); err != nil {
			f.t.Fatalf("%s: %v", line, err)
		}
	}
}

func (f fixture) refuse(line, because string) {
	f.t.Helper()
	if err := f.try(line); err == nil || !strings.Contains(err.Error(), because) {
		f.t.Errorf("%s: got %v, want an error with %q", line, err, because)
	}
}

// describe lists a tree as path → mode and content.
func describe(t *testing.T, dir string) map[string]string {
	t.Helper()
	tree := map[string]string{}
	testkit.Must(t, filepath.Walk(dir, func(path string, info os.FileInfo, err error) error {
		if err == nil && path != dir {
			content, _ := os.Readlink(path)
			if info.Mode().IsRegular() {
				data, _ := os.ReadFile(path)
				content = string(data)
			}
			tree[path[len(dir):]] = strings.TrimSpace(fmt.Sprint(info.Mode(), " ", content))
		}
		return err
	}))
	return tree
}

func TestFileCommands(t *testing.T) {
	dir := testkit.Files{"lines": "1\n\n2\n"}.Tree(t)
	defer unix.Umask(unix.Umask(0o077))
	f := newFixture(t, dir)
	f.do("chmod 0644 /lines",
		"mkdir /data", "mkdir /tmp 0700", "mkdir /tmp 01777", "mkdir /gone", "rmdir /gone",
		"write /data/a long-value", "write /data/a short", "copy /data/a /data/b", "chmod 0640 /data/b",
		"copy_per_line /lines /data/c", "symlink /data /link", "symlink /data /link", "write /link/d through",
		"symlink /data/a /gone", "rm /gone", "readahead /link --fully", "readahead /data/a", "wait /link/d")
	f.refuse("mkdir /no/parent", "no such file")
	f.refuse("mkdir /data/a", "not a directory")
	f.refuse("symlink /other /link", "file exists")
	f.refuse("copy /data/a /link/a", "the same file")
	f.refuse("copy /missing /data/a", "no such file")
	f.refuse("copy /data /data/a", "is a folder")
	f.refuse("rmdir /data", "not empty")
	f.refuse("chmod 99 /data", "99")
	f.refuse("chown nobody-at-all /data", "unknown user")
	f.do("chmod 0664 /lines")
	f.refuse("copy /lines /data/a", "chmod go-w")
	f.do("copy_per_line /lines /data/c")
	f.refuse("copy_per_line /lines /lines", "the same file")

	want := map[string]string{
		"/data": "drwxr-xr-x", "/tmp": "dtrwxrwxrwx", "/link": "Lrwxrwxrwx /data", "/lines": "-rw-rw-r-- 1\n\n2",
		"/data/a": "-rw------- short", "/data/b": "-rw-r----- short", "/data/c": "-rw------- 12", "/data/d": "-rw------- through",
	}
	if diff := cmp.Diff(want, describe(t, dir)); diff != "" {
		t.Error(diff)
	}
}

func TestCopyOfALargeFile(t *testing.T) {
	content := strings.Repeat("0123456789\n", copyChunk)
	dir := testkit.Files{"big": content}.Tree(t)
	newFixture(t, dir).do("copy /big /copy")
	if got, err := os.ReadFile(dir + "/copy"); err != nil || string(got) != content {
		t.Errorf("%d bytes of %d, %v", len(got), len(content), err)
	}
}

// The file stands in for a cgroup's tasks: it takes a number, and refuses anything else.
func TestCopyPerLineGoesOnAfterARefusedLine(t *testing.T) {
	const target = "/proc/self/coredump_filter"
	before, err := os.ReadFile(target)
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { testkit.Must(t, os.WriteFile(target, append([]byte("0x"), before...), 0)) })
	dir := testkit.Files{"lines": "1\nno\nnever\n5\n"}.Tree(t)
	newFixture(t, "").refuse("copy_per_line "+dir+"/lines "+target, "2 lines were refused, first line 2")
	if got, err := os.ReadFile(target); err != nil || string(got) != "00000005\n" {
		t.Errorf("the file holds %q, %v", got, err)
	}
}

func TestAPanicCostsOneCommand(t *testing.T) {
	f := newFixture(t, t.TempDir())
	f.SetRlimit = func(keyword.Rlimit) error { panic("broken") }
	for range maxRunning + 1 {
		f.refuse("setrlimit core 0 0", "internal error: broken")
	}
	testkit.Contains(t, f.log.String(), "TestAPanicCostsOneCommand")
	f.do("mkdir /after")
}

func ownerOf(t *testing.T, path string) string {
	t.Helper()
	var stat syscall.Stat_t
	testkit.Must(t, syscall.Lstat(path, &stat))
	return fmt.Sprintf("%d:%d", stat.Uid, stat.Gid)
}

func TestOwners(t *testing.T) {
	testkit.NeedRoot(t)
	dir := testkit.Files{"a": "", "b": "", "etc/passwd": ""}.Tree(t)
	newFixture(t, dir).do("chown system radio /a", "write /etc/passwd new:x:7:7", "chown new /b", "symlink b /link", "chown shell shell /link",
		"mkdir /d 02770 system log encryption=Require key=ref", "mkdir /d 02770")
	for path, want := range map[string]string{"/a": "1000:1001", "/b": "7:0", "/link": "2000:2000", "/d": "1000:1007"} {
		if got := ownerOf(t, dir+path); got != want {
			t.Errorf("%s belongs to %s, want %s", path, got, want)
		}
	}
	if got := describe(t, dir)["/d"]; got != "dgrwxrwx---" {
		t.Errorf("the folder is %s", got)
	}
}

// changes returns each command that changes the file or folder at prefix + "file" or "dir".
func changes(prefix, source string) []string {
	return strings.Split(strings.NewReplacer("@", prefix, "%", source).Replace(
		"write @file x,copy % @file,copy_per_line % @file,chmod 0777 @file,mkdir @dir 0777,"+
			"write @dir/new x,symlink x @dir/link,mkdir @dir/sub,rm @dir/inner,rmdir @dir/empty"), ",")
}

func victims(t *testing.T) (dir string, check func()) {
	t.Helper()
	dir = testkit.Files{"file": "precious", "dir/inner": "precious"}.Tree(t)
	testkit.Must(t, os.Mkdir(dir+"/dir/empty", 0o755))
	before := describe(t, dir)
	return dir, func() {
		t.Helper()
		if diff := cmp.Diff(before, describe(t, dir)); diff != "" {
			t.Error(diff)
		}
	}
}

func TestNothingLeavesTheRoot(t *testing.T) {
	outside, check := victims(t)
	dir := testkit.Files{"source": "x"}.Tree(t)
	sibling := "../" + filepath.Base(outside)
	f := newFixture(t, dir)
	f.do("symlink "+outside+" /absolute", "symlink "+sibling+" /relative", "symlink "+outside+"/file /file", "symlink "+outside+"/dir /dir")
	for _, prefix := range []string{"/", "/absolute/", "/relative/", "/" + sibling + "/", sibling + "/"} {
		for _, line := range changes(prefix, "/source") {
			f.refuse(line, "")
		}
		f.refuse("copy "+prefix+"file /stolen", "")
	}
	check()
}

func TestPlantedSymlinksAreNotFollowed(t *testing.T) {
	testkit.NeedRoot(t)
	outside, check := victims(t)
	dir := testkit.Files{"source": "x"}.Tree(t)
	for name, target := range map[string]string{"/planted": outside, "/file": outside + "/file", "/dir": outside + "/dir"} {
		testkit.Must(t, errors.Join(os.Symlink(target, dir+name), os.Lchown(dir+name, 4000, 4000)))
	}
	f := newFixture(t, "")
	for _, line := range append(changes(dir+"/", dir+"/source"), changes(dir+"/planted/", dir+"/source")...) {
		f.refuse(line, "symlink")
	}
	f.refuse("chown 4000 "+dir+"/planted/file", "symlink")
	f.do("chown 4000 " + dir + "/file")
	if got := ownerOf(t, outside+"/file"); got != "0:0" {
		t.Errorf("the target now belongs to %s", got)
	}
	check()
}

func TestWriteToAFIFO(t *testing.T) {
	dir := testkit.TempDir(t)
	testkit.Must(t, unix.Mkfifo(dir+"/fifo", 0o600))
	f := newFixture(t, dir)
	result := make(chan error)
	go func() { result <- f.try("write /fifo hello") }()
	if got, err := os.ReadFile(dir + "/fifo"); err != nil || string(got) != "hello" || <-result != nil {
		t.Errorf("read %q, %v", got, err)
	}

	// A reader that takes one byte and no more holds up the write until the context ends.
	ctx, cancel := context.WithCancel(t.Context())
	go func() { result <- f.Run(ctx, "write", []string{"/fifo", strings.Repeat("x", 1<<20)}, "") }()
	reader, err := os.Open(dir + "/fifo")
	testkit.Must(t, err)
	defer reader.Close()
	_, err = io.ReadFull(reader, make([]byte, 1))
	testkit.Must(t, err)
	cancel()
	if err := <-result; err == nil {
		t.Error("the write succeeded")
	}
	testkit.Eventually(t, "the command to let go of its slot", func() bool { return len(f.running) == 0 })
}

func TestTimeLimits(t *testing.T) {
	dir := testkit.TempDir(t)
	testkit.Must(t, unix.Mkfifo(dir+"/fifo", 0o600))
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, dir)
		for _, c := range []struct {
			line, says string
			takes      time.Duration
		}{
			{"wait /never", "did not appear within 5s", 5 * time.Second},
			{"wait /never 0.25", "did not appear", 250 * time.Millisecond},
			{"wait /never 61", "did not appear", 61 * time.Second},
			{"write /fifo x", "still blocked", patience},
		} {
			start := time.Now()
			if f.refuse(c.line, c.says); time.Since(start) != c.takes {
				t.Errorf("%s took %v", c.line, time.Since(start))
			}
		}
		time.AfterFunc(time.Second, func() { testkit.Files{"late": ""}.Write(t, dir) })
		f.do("wait /late")
	})
}

func TestLoadExports(t *testing.T) {
	f := newFixture(t, testkit.Files{"exports": "\ufeffexport A 1\r\n\r\n# note\r\nexport B=2\r\n\texport  C /x:/y"}.Tree(t))
	f.refuse("load_exports /exports", `/exports:4: expected "export NAME VALUE"`)
	if diff := cmp.Diff(map[string]string{"A": "1", "C": "/x:/y"}, f.exported); diff != "" {
		t.Error(diff)
	}
}

// The arguments name nothing that exists, so that a command which ran would fail.
func TestMachineCommandsAreSkippedBelowARoot(t *testing.T) {
	f := newFixture(t, t.TempDir())
	tooLong := strings.Repeat("x", 100)
	for _, line := range []string{
		"mount none /none /none", "umount /none", "mount_all /none", "umount_all /none", "swapon_all /none",
		"insmod /none", "ifup " + tooLong, "hostname " + tooLong, "domainname " + tooLong,
	} {
		f.do(line)
		testkit.Contains(t, f.log.String(), line)
	}
}

func TestEveryMachineCommandIsHandled(t *testing.T) {
	for command := range keyword.Commands() {
		if command.MachineWide && !Handles(command.Name) || command.Ignored && Handles(command.Name) {
			t.Errorf("%s: machine-wide %v, ignored %v, handled %v", command.Name, command.MachineWide, command.Ignored, Handles(command.Name))
		}
	}
}

func TestMkdirMakesParents(t *testing.T) {
	dir := testkit.Files{"file": ""}.Tree(t)
	f := newFixture(t, dir)
	f.refuse("mkdir /a/b/c", "no such file")
	f.do("mkdir -p /a/b/c/ 0710", "mkdir -p /a/b/c 0750", "mkdir -p /a/d", "mkdir -p /a/b/c")
	for path, want := range map[string]os.FileMode{"a": 0o755, "a/b": 0o755, "a/b/c": 0o750, "a/d": 0o755} {
		if info, err := os.Stat(filepath.Join(dir, path)); err != nil || info.Mode() != os.ModeDir|want {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
	f.refuse("mkdir -p /file/x/y", "not a directory")
	f.refuse("mkdir -p /file", "not a directory")
}
