package check_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/testkit"
)

func TestComments(t *testing.T) {
	t.Parallel()
	checkFiles(t, testkit.Files{
		"a.rc": `
service a /bin/a
    # halinit:ignore unknown-option -- the maker's own
    usr x
    usr y #= error unknown-option
    #halinit:ignore bad-value, unknown-option #= warning unused-ignore bad-value
    # Other comments may come between.
    usr z
    # halinit:ignore unknown-option #= warning unused-ignore

    usr w #= error unknown-option
    # halinit:ignore unknwon-option #= error unknown-code did you mean "unknown-option"?
    # halinit:ignore #= warning unused-ignore name a code
    # halinit:ignore android-keyword
    stop_timeout 1
    oneshot # halinit:ignore bad-value #= warning unused-ignore a line of its own
    setenv A "# halinit:ignore nothing"
    # halinit:ignored is another word
# halinit:ignore shell-syntax
service b /bin/b \
    > /dev/null
# halinit:ignore syntax #= warning unused-ignore
`,
		"b.hcl":  "service \"c\" {\n  // halinit:ignore shell-syntax\n  command = [\"/c\", \"&\"]\n}\n",
		"c.prop": "# halinit:ignore property-comment\r\na=1 # one\r\n# halinit:ignore property-name #= warning unused-ignore\r\nb=2\r\n",
		"d.xml":  "<manifest version='1.0' type='device'>\n<!-- halinit:ignore manifest-ignored -->\n<odd/>\n</manifest>\n",
	})
}

func TestACommentSilencesACauseWithItsEffects(t *testing.T) {
	t.Parallel()
	checkRoot(t, testkit.Files{"etc/init/a.rc": "# halinit:ignore unset-property\nimport /${a.b}.rc\non init\n start first\n start second\n"})
	checkRoot(t, testkit.Files{"vendor/etc/init/a.rc": "on init\n # halinit:ignore unknown-service\n start first\n"})
}

func TestACommentAtTheTopIsForTheWholeFile(t *testing.T) {
	t.Parallel()
	files := testkit.Files{"a.hcl": "# halinit:ignore android-file\n"}
	checkFilesFor(t, files, true)
}

func TestBaseline(t *testing.T) {
	t.Parallel()
	const (
		a     = "service a /vendor/bin/gone\n    usr x\n    class main\n    class hal\n"
		b     = "service b /vendor/bin/b\n    usr x\n"
		again = "service a /vendor/bin/b\n"
		boot  = "on init\n    start surfaceflinger\n"
	)
	tree := func(script string) inputs.Request { // Each is in another folder.
		return inputs.Request{Root: rootOf(t, testkit.Files{"vendor/bin/b": program, "vendor/etc/init/a.rc": script})}
	}
	file := filepath.Join(t.TempDir(), "baseline")
	if n, err := check.Check(tree(a+again+boot), check.Options{}).WriteBaseline(file); n != 5 || err != nil {
		t.Fatalf("recorded %d: %v", n, err)
	}
	baseline, err := check.ReadBaseline(file)
	testkit.Must(t, err)
	for script, want := range map[string]string{
		a + again + boot: "",
		a:                "",
		"# moved\n\n" + boot + strings.ReplaceAll(a, "    ", "\t") + "\n\n" + again: "",
		b + a:                        `a.rc:2:5: error: unknown option "usr"`,
		a + "    usr x\n":            `a.rc:5:5: error: unknown option "usr"`,
		boot + "    start newdaemon": "this hides 1 undefined service (newdaemon)",
	} {
		list := check.Check(tree(script), check.Options{Baseline: baseline}).List
		if len(list) != min(len(want), 1) || !strings.Contains(list.String(), want) {
			t.Errorf("want only %q for\n%s\ngot:\n%s", want, script, list)
		}
	}
}

func TestEveryCodeIsKnownAndInTheManual(t *testing.T) {
	t.Parallel()
	module, codes := testkit.Module(t), check.Codes()
	manual, err := os.ReadFile(filepath.Join(module, "docs/reference/check.md"))
	testkit.Must(t, err)
	for _, code := range codes {
		if !strings.Contains(string(manual), "`"+code+"`") {
			t.Errorf("docs/reference/check.md lacks the code %s", code)
		}
	}
	given := regexp.MustCompile(`(?:[cC]ode[A-Z]\w* += |(?:Errorf|Warnf|strictly)\([^"\n]*, )"([a-z-]+)"`)
	found := 0
	for _, folder := range []string{"rcparse", "internal/text/rcscan", "internal/boot/rcload", "internal/prop/propfile", "internal/manager/vintf", "internal/authoring/check"} {
		names, err := filepath.Glob(filepath.Join(module, folder, "*.go"))
		testkit.Must(t, err)
		for _, name := range slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
			source, err := os.ReadFile(name)
			testkit.Must(t, err)
			for _, match := range given.FindAllSubmatch(source, -1) {
				found++
				if code := string(match[1]); !slices.Contains(codes, code) && code != "untranslatable" { // That is convert's.
					t.Errorf("%s gives the code %s, which codes.go lacks", name, code)
				}
			}
		}
	}
	if found < len(codes) || !slices.IsSorted(codes) {
		t.Errorf("found %d uses of %d codes, which must be sorted", found, len(codes))
	}
}
