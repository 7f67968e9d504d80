package properties

import (
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestTypesAndLabels(t *testing.T) {
	t.Parallel()
	root := testkit.Files{"system/etc/selinux/plat_property_contexts": `
app.       u:object_r:app:s0    prefix int
app.sub.   u:object_r:sub:s0
app.mode   u:object_r:mode:s0   exact enum fast slow
`}.Tree(t)
	typed, plain := testkit.Boot(t, testkit.Setup{Root: root}), testkit.Boot(t, testkit.Setup{})
	typed.Do("setprop", "app.mode", "fast")
	for _, c := range []struct {
		in               *testkit.Instance
		name, typ, label string
	}{
		{typed, "app.mode", "enum fast slow", "u:object_r:mode:s0"},
		{typed, "app.modes", "int", "u:object_r:app:s0"},
		{typed, "app.sub.x", "int", "u:object_r:sub:s0"},
		{typed, "other", "string", "u:object_r:default_prop:s0"},
		{plain, "app.mode", "string", "u:object_r:default_prop:s0"},
	} {
		if typ, label := c.in.Do("getprop", "-T", c.name), c.in.Do("getprop", "-Z", c.name, "unused"); typ != c.typ || label != c.label {
			t.Errorf("%s is a %q with the label %q, want %q and %q", c.name, typ, label, c.typ, c.label)
		}
	}
	testkit.Contains(t, typed.Do("getprop", "-T"), "[app.mode]: [enum fast slow]\n", "[ro.hardware]: [string]\n")
	testkit.Contains(t, typed.Do("getprop", "-Z"), "[app.mode]: [u:object_r:mode:s0]\n")
	if got := plain.Try("getprop", "-TZ"); got.Status != 2 {
		t.Errorf("-TZ: %+v", got)
	}
}
