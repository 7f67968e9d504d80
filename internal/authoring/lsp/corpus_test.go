package lsp_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
)

func TestADeviceLooksAsItDoesToCheck(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(testkit.Corpus(t), "device")
	root, err := rootfs.New(dir)
	testkit.Must(t, err)
	e := startIn(t, dir, `{"root": ".", "android": true}`)
	var got, want []string
	for _, problem := range e.problems() {
		got = append(got, strings.Join(strings.Fields(problem)[:3], " "))
	}
	for _, d := range check.Run(inputs.Request{Root: root}, true) {
		if info, err := os.Stat(d.File); err != nil || info.IsDir() {
			testkit.Contains(t, e.told(), d.Message)
		} else {
			want = append(want, fmt.Sprintf("%s:%d %s %s", strings.TrimPrefix(d.File, dir+"/"), max(d.Line, 1), d.Severity, d.Code))
		}
	}
	slices.Sort(got)
	slices.Sort(want)
	if equal(t, got, want...); len(got) == 0 {
		t.Error("the device has no findings to compare")
	}
}
