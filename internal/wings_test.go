// Package internal_test holds the tree to the layout in docs/architecture.md.
package internal_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// layers is the order of the tree. A folder may import from itself and from the
// rows below it, and not from the others in its own row. A package belongs to
// the longest folder that holds it. Tests may import anything.
var layers = [][]string{
	{"test"},
	{"cmd", "examples"},
	{"internal/testkit"},
	{"internal/instance", "hal/haltest"},
	{"internal/authoring"},
	{"supervisor", "sm"},
	{"internal/boot", "hal"},
	{"internal/manager", "etc"},
	{"internal/hidl"},
	{"interfaces"},
	{"hwbinder", "properties"},
	{"internal/binder", "internal/prop"},
	{"internal/log", "rcparse"},
	{"internal/keyword"},
	{"internal/sys"},
	{"internal/text"},
}

var (
	serverOnly = []string{"github.com/hashicorp/hcl", "supervisor/internal/cgroup", "go.uber.org/zap"}
	notInPID1  = []string{
		"plugin", "github.com/ebitengine/purego", "hal/legacy", "hal/passthrough",
		"internal/authoring/lsp", "github.com/tliron", "github.com/sourcegraph/jsonrpc2",
	}
	testOnly = []string{"internal/testkit", "testing"}
)

// neverLinks says what the packages in a folder may not reach, by any route.
var neverLinks = []struct {
	folder, except string
	banned         []string
}{
	{folder: "hal", except: "hal/haltest", banned: serverOnly},
	{folder: "hwbinder", banned: serverOnly},
	{folder: "interfaces", banned: serverOnly},
	{folder: "properties", banned: serverOnly},
	{folder: "examples/hals", banned: serverOnly},
	{folder: "cmd/halinit", banned: notInPID1},
	{folder: "cmd", banned: testOnly},
	{folder: "examples", banned: testOnly},
}

const module = "github.com/halinit/halinit/"

// pkg is a package, with the module's name left off every path.
type pkg struct {
	path          string
	imports, deps []string
}

func list(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testkit.NeedTool(t, "go", "golang"), append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Env = testkit.Module(t), append(os.Environ(), "CGO_ENABLED=1")
	result := testkit.Run(t, cmd)
	if result.Status != 0 {
		t.Fatal(result.Stderr)
	}
	return strings.ReplaceAll(result.Stdout, module, "")
}

// packages returns those that have more than tests. Their imports are only this module's.
func packages(t *testing.T) []pkg {
	t.Helper()
	const format = `{{if .GoFiles}}{{.ImportPath}}:{{join .Imports " "}}:{{join .Deps " "}}{{end}}`
	var all []pkg
	for line := range strings.Lines(list(t, "-f", format, "./...")) {
		parts := strings.Split(line, ":")
		all = append(all, pkg{parts[0], strings.Fields(parts[1]), strings.Fields(parts[2])})
	}
	ours := map[string]bool{}
	for _, p := range all {
		ours[p.path] = true
	}
	for i := range all {
		all[i].imports = slices.DeleteFunc(all[i].imports, func(path string) bool { return !ours[path] })
	}
	return all
}

func within(path, folder string) bool { return path == folder || strings.HasPrefix(path, folder+"/") }

// place returns a package's folder and row in layers, or "" if it has none.
func place(path string) (folder string, row int) {
	for i, folders := range layers {
		for _, f := range folders {
			if within(path, f) && len(f) > len(folder) {
				folder, row = f, i
			}
		}
	}
	return folder, row
}

func TestImportsRunDownTheLayers(t *testing.T) {
	t.Parallel()
	for _, p := range packages(t) {
		folder, row := place(p.path)
		if folder == "" {
			t.Errorf("%s is in no layer", p.path)
		}
		for _, imported := range p.imports {
			if other, otherRow := place(imported); other != folder && otherRow <= row {
				t.Errorf("%s imports %s, but %s is not below %s", p.path, imported, other, folder)
			}
		}
	}
}

func TestProgramsLinkNothingNeedless(t *testing.T) {
	t.Parallel()
	all := packages(t)
	for _, rule := range neverLinks {
		held := slices.DeleteFunc(slices.Clone(all), func(p pkg) bool { return !within(p.path, rule.folder) || p.path == rule.except })
		if len(held) == 0 {
			t.Errorf("there is no package in %s", rule.folder)
		}
		for _, p := range held {
			for _, banned := range rule.banned {
				if i := slices.IndexFunc(p.deps, func(dep string) bool { return within(dep, banned) }); i >= 0 {
					t.Errorf("%s links %s", p.path, p.deps[i])
				}
			}
		}
	}
}

// The standard library has a way without cgo wherever it has one with it.
func TestHalinitNeedsNoCgo(t *testing.T) {
	t.Parallel()
	if found := list(t, "-deps", "-f", "{{if and .CgoFiles (not .Standard)}}{{.ImportPath}}{{end}}", "./cmd/halinit"); found != "" {
		t.Errorf("these use cgo:\n%s", found)
	}
}

func TestExamplesImportOnlyWhatUsersCan(t *testing.T) {
	t.Parallel()
	for _, p := range packages(t) {
		for _, imported := range p.imports {
			if within(p.path, "examples") && within(imported, "internal") {
				t.Errorf("%s imports %s", p.path, imported)
			}
		}
	}
}
