package promises

import (
	"go/types"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"github.com/halinit/halinit/internal/testkit"
)

var (
	unpromised = regexp.MustCompile(`^` + module + `/(cmd|examples|test|bench)/|/internal(/|$)`)
	// internalPath qualifies the name of an internal type. No user can have written it.
	internalPath = regexp.MustCompile(module + `(/\w+)*/internal/[\w./]*\.`)
)

// publicPackages returns the promised packages of the module in dir.
func publicPackages(t *testing.T, dir string) map[string]*types.Package {
	t.Helper()
	testkit.NeedTool(t, "go", "golang")
	load := func(mode packages.LoadMode, patterns ...string) []*packages.Package {
		loaded, err := packages.Load(&packages.Config{
			Mode: packages.NeedName | mode, Context: t.Context(), Dir: dir,
			Env: append(os.Environ(), "CGO_ENABLED=0"), BuildFlags: []string{"-trimpath", "-buildvcs=false"},
		}, patterns...)
		testkit.Must(t, err)
		return loaded
	}
	var paths []string
	for _, p := range load(0, "./...") {
		if !unpromised.MatchString(p.PkgPath) {
			paths = append(paths, p.PkgPath)
		}
	}
	public := map[string]*types.Package{}
	for _, p := range load(packages.NeedTypes, paths...) {
		if len(p.Errors) > 0 {
			t.Fatal(p.Errors)
		}
		public[p.PkgPath] = p.Types
	}
	if public[module+"/hal"] == nil {
		t.Fatalf("package hal is not among those in %s: %q", dir, paths)
	}
	return public
}

// breaks returns the changes that could keep a program from compiling.
func breaks(old, today map[string]*types.Package) []string {
	var found []string
	for path, before := range old {
		after := today[path]
		if after == nil {
			found = append(found, path+": removed")
			continue
		}
		messages := incompatible(before, after)
		// apidiff does not look into a type that an alias borrows from another package.
		for _, name := range before.Scope().Names() {
			was, is := borrowed(before, name), borrowed(after, name)
			if was == nil || is == nil {
				continue
			}
			about := regexp.MustCompile(`^(\S*[(*.])?` + was.Name() + `\b`)
			messages = append(messages, slices.DeleteFunc(incompatible(was.Pkg(), is.Pkg()), func(m string) bool { return !about.MatchString(m) })...)
		}
		for _, message := range messages {
			found = append(found, path+": "+message)
		}
	}
	slices.Sort(found)
	return found
}

// incompatible returns what apidiff objects to, but for internal types that have only moved.
func incompatible(before, after *types.Package) []string {
	var messages []string
	for _, change := range apidiff.Changes(before, after).Changes {
		_, both, changed := strings.Cut(change.Message, ": changed from ")
		from, to, _ := strings.Cut(both, " to ")
		// Where both read the same, an alias hides the path. The alias has a message of its own.
		moved := changed && internalPath.ReplaceAllString(from, "internal.") == internalPath.ReplaceAllString(to, "internal.")
		if !change.Compatible && !moved {
			messages = append(messages, change.Message)
		}
	}
	return messages
}

// borrowed returns the internal type that an exported alias stands for, or nil.
func borrowed(pkg *types.Package, name string) *types.TypeName {
	alias, ok := pkg.Scope().Lookup(name).(*types.TypeName)
	if !ok || !alias.Exported() {
		return nil
	}
	if named, ok := types.Unalias(alias.Type()).(*types.Named); ok && internalPath.MatchString(named.String()) {
		return named.Obj()
	}
	return nil
}

func TestTheGoAPIHolds(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		for _, message := range breaks(publicPackages(t, r.dir), publicPackages(t, testkit.Module(t))) {
			t.Error(message)
		}
	})
}

func TestBreaksAreFound(t *testing.T) {
	t.Parallel()
	version := func(internal, fields, public string) map[string]*types.Package {
		return publicPackages(t, testkit.Files{
			"go.mod":                         "module " + module + "\ngo 1.26",
			"internal/" + internal + "/a.go": "package inner\ntype Spot struct{" + fields + "}",
			"hal/hal.go":                     `package hal; import "` + module + "/internal/" + internal + `"; type Place = inner.Spot; ` + public,
		}.Tree(t))
	}
	old := version("here", "Line int", "func Get(Place) {}")
	if found := breaks(old, version("wing/there", "Line, Column int", "func Get(Place) {}; func Put() {}")); found != nil {
		t.Errorf("a move and two additions count as breaks: %q", found)
	}
	testkit.Contains(t, strings.Join(breaks(old, version("wing/there", "Row int", "func Get(*Place) {}")), "\n"), "Spot.Line: removed", "Get: changed from")
	testkit.Contains(t, strings.Join(breaks(old, nil), "\n"), "hal: removed")
}

// The examples hold code that the release's halgen generated.
func TestAReleasesExamplesCompile(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		shell(t, testkit.TempDir(t), `
			cp -R "$1/examples" "$2/go.mod" "$2/go.sum" .
			find . -name '*_test.go' -delete
			find . -name '*.go' -exec sed -i "s|\"$3/examples/|\"example.com/old/examples/|" {} +
			go mod edit -module example.com/old -require "$3@v0.0.0" -replace "$3=$2"
			CGO_ENABLED=0 go list -trimpath -buildvcs=false -export ./...`, r.dir, testkit.Module(t), module)
	})
}
