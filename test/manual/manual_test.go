// Package manual_test follows the README and the guides as a reader would. The page on
// installing, and the steps that need podman, are followed in test/container.
package manual_test

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/manual"
)

const maxWords = 25_000

func TestLinks(t *testing.T) {
	faults, err := manual.LinkFaults(os.DirFS(testkit.Module(t)))
	testkit.Must(t, err)
	for _, fault := range faults {
		t.Error(fault)
	}
}

func TestLength(t *testing.T) {
	words := 0
	for _, page := range pages(t) {
		words += len(strings.Fields(manual.Read(t, page)))
	}
	if words >= maxWords {
		t.Errorf("the manual has %d words; keep it under %d", words, maxWords)
	}
}

func pages(t *testing.T) []string {
	t.Helper()
	names, err := manual.Pages(os.DirFS(testkit.Module(t)))
	testkit.Must(t, err)
	return names
}

// Each reader starts in an empty folder, but for what the page takes for granted.
func TestCommands(t *testing.T) {
	for _, name := range pages(t) {
		page := manual.Read(t, name)
		if !manual.HasCommands(page) || name == "docs/install.md" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, bin := testkit.TempDir(t), filepath.Dir(testkit.Program(t, "./cmd/halinit"))
			switch name {
			case "README.md":
				testkit.Must(t, os.Mkdir(dir+"/build", 0o755))
				testkit.Must(t, os.Symlink(bin, dir+"/build/bin"))
			case "docs/container.md":
				testkit.NeedTool(t, "busybox", "busybox-static")
				page = strings.ReplaceAll(page, "8080", freePort(t))
			case "docs/phone-hals.md":
				testkit.Files{"dump/system/bin/toybox": "\x7fELF", "dump/system/bin/ls": "toybox", "dump/system/etc/name": "toybox"}.Write(t, dir)
				page += "```sh\ntest -x dump/system/bin/toybox\ntest -L dump/system/bin/ls\ntest ! -L dump/system/etc/name\n```\n"
			}
			manual.Follow(t, page, manual.Reader{Dir: dir, Env: []string{"PATH=" + bin + ":" + os.Getenv("PATH"), "CLONE=" + testkit.Module(t)}})
		})
	}
}

func freePort(t *testing.T) string {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	defer listener.Close()
	_, port, err := net.SplitHostPort(listener.Addr().String())
	testkit.Must(t, err)
	return port
}
