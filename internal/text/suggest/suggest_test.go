package suggest_test

import (
	"slices"
	"testing"

	"github.com/halinit/halinit/internal/text/suggest"
)

var words = slices.Values([]string{"user", "class", "stop", "start", "oneshot", "disabled", "rm", "bar", "baz"})

func TestClosest(t *testing.T) {
	for word, want := range map[string]string{
		"usr": "user", "uesr": "user", "USER": "user", "tsart": "start", "one_shot": "oneshot", "disable": "disabled",
		"bat": "bar", "user": "", "x": "", "": "", "mount": "",
	} {
		if got, _ := suggest.Closest(word, words); got != want {
			t.Errorf("Closest(%q) = %q, want %q", word, got, want)
		}
	}
}

func TestRationRunsOut(t *testing.T) {
	var ration suggest.Ration
	if got := ration.Hint("usr", words); got != `; did you mean "user"?` {
		t.Errorf("the first hint is %q", got)
	}
	for range 1000 {
		ration.Hint("usr", words)
	}
	if got := ration.Hint("usr", words); got != "" {
		t.Errorf("the last hint is %q", got)
	}
}
