// Package suggest finds the word that a misspelt one was meant to be.
package suggest

import (
	"fmt"
	"iter"
	"strings"
)

// maxLength bounds the work for one comparison. Nobody types a longer name.
const maxLength = 256

// Closest returns the candidate that is a plausible slip away from word. Case
// is ignored, and a tie goes to the first in alphabetical order, so the order
// of the candidates does not matter.
func Closest(word string, candidates iter.Seq[string]) (string, bool) {
	if word == "" || len(word) > maxLength {
		return "", false
	}
	folded := strings.ToLower(word)
	best, limit := "", min(max(1, len(word)/3), 3)
	for candidate := range candidates {
		if candidate == word || candidate == "" || len(candidate) > len(word)+limit || len(candidate) < len(word)-limit {
			continue
		}
		d := distance(folded, strings.ToLower(candidate), limit)
		if d >= len(word) || d > limit {
			continue
		}
		if best == "" || d < limit || candidate < best {
			best, limit = candidate, d
		}
	}
	return best, best != ""
}

// Hint returns `; did you mean "x"?`, to end a message with, or nothing.
func Hint(word string, candidates iter.Seq[string]) string {
	if best, ok := Closest(word, candidates); ok {
		return fmt.Sprintf("; did you mean %q?", best)
	}
	return ""
}

// IsSlip reports whether one wrong key turns a word into the other, whatever their case.
func IsSlip(word, other string) bool {
	return distance(strings.ToLower(word), strings.ToLower(other), 1) <= 1
}

// maxHints is how many searches a Ration allows.
const maxHints = 100

// Ration gives only so many hints. Where the candidates grow with the input, a
// search for every mistake would take quadratic time. The zero value is full.
type Ration struct{ used int }

// Hint is like the function of that name, until the ration is used up.
func (r *Ration) Hint(word string, candidates iter.Seq[string]) string {
	if r.used++; r.used > maxHints {
		return ""
	}
	return Hint(word, candidates)
}

// distance counts the insertions, deletions, replacements and swaps of
// neighbours that turn a into b. Swaps are the commonest slip, and plain
// Levenshtein distance counts them twice. It gives up once it is past limit.
func distance(a, b string, limit int) int {
	if len(a)-len(b) > limit || len(b)-len(a) > limit {
		return limit + 1
	}
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	switch {
	case a == "" || b == "":
		return len(a) + len(b)
	case limit == 0:
		return 1
	}
	rest := min(distance(a[1:], b, limit-1), distance(a, b[1:], limit-1), distance(a[1:], b[1:], limit-1))
	if len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0] {
		rest = min(rest, distance(a[2:], b[2:], limit-1))
	}
	return rest + 1
}
