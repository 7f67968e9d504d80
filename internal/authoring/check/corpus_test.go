package check_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/text/diag"
)

// hasErrors compares a list's errors with a file in testdata, where each line
// is a file, a code and the lines that have it.
func hasErrors(t *testing.T, list diag.List, expected string) {
	t.Helper()
	var got, want []string
	for _, d := range list {
		if d.Severity == diag.Error {
			got = append(got, fmt.Sprintln(strings.TrimPrefix(d.File, testkit.Corpus(t)+"/"), d.Code, d.Line))
		}
	}
	for name := range strings.FieldsSeq(expected) {
		text, err := os.ReadFile(filepath.Join("testdata", name))
		testkit.Must(t, err)
		for line := range strings.Lines(string(text)) {
			if fields := strings.Fields(line); len(fields) > 0 && fields[0] != "#" {
				for _, number := range fields[2:] {
					want = append(want, fmt.Sprintln(fields[0], fields[1], number))
				}
			}
		}
	}
	slices.Sort(got)
	slices.Sort(want)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func TestCorpusFileByFile(t *testing.T) {
	var paths []string
	for _, folder := range []string{"rc", "device", "prop", "vintf"} {
		testkit.Must(t, filepath.WalkDir(filepath.Join(testkit.Corpus(t), folder), func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && entry.Name() != "hwservice_contexts" {
				paths = append(paths, path)
			}
			return err
		}))
	}
	for android, expected := range map[bool]string{false: "files.txt", true: "files.txt files-android.txt"} {
		var list diag.List
		for _, path := range paths {
			list = append(list, check.Run(inputs.Request{Paths: []string{path}}, android)...)
		}
		hasErrors(t, list, expected)
	}
}

func TestCorpusDevice(t *testing.T) {
	root, err := rootfs.New(filepath.Join(testkit.Corpus(t), "device"))
	testkit.Must(t, err)
	given := map[string]string{"ro.hardware": "crosshatch", "ro.boot.hardware.platform": "sdm845", "ro.zygote": "zygote64_32"}
	request := inputs.Request{Root: root, Given: given}
	if list := check.Run(request, false); len(list) != 1 || list[0].Code != "unbuilt-tree" {
		t.Errorf("all that is wrong is that it has not been built, but:\n%s", list)
	}
	in, err := inputs.Load(request)
	testkit.Must(t, err)
	hasErrors(t, check.Study(in), "device.txt")
}
