package rcparse

import (
	"errors"
	"fmt"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
)

// ErrUnset is wrapped by the error of [Expand] for a property that is unset or
// empty, and has no default.
var ErrUnset = errors.New("is not set")

// Expand replaces each ${name} and ${name:-default} in one token with the
// property's value, and each $$ with a dollar sign. The result is not expanded
// again. Only for a name that begins with "env." may the default be empty.
func Expand(token string, property func(name string) string) (string, error) {
	if !strings.Contains(token, "$") {
		return token, nil
	}
	var out strings.Builder
	for rest := token; ; {
		before, after, _ := strings.Cut(rest, "$")
		out.WriteString(before)
		switch {
		case after == "": // Android drops a final dollar sign.
			return out.String(), nil
		case after[0] == '$':
			out.WriteByte('$')
			rest = after[1:]
			continue
		case after[0] != '{':
			return "", fmt.Errorf("cannot expand %q: write ${name} for a property, or $$ for a dollar sign", token)
		}
		reference, after, closed := strings.Cut(after[1:], "}")
		if !closed {
			return "", fmt.Errorf(`cannot expand %q: "${" has no closing "}"`, token)
		}
		name, fallback, hasFallback := strings.Cut(reference, ":-")
		if name == "" {
			return "", fmt.Errorf("cannot expand %q: the property name is empty", token)
		}
		value := property(name)
		if value == "" {
			value = fallback
		}
		switch variable, inEnvironment := strings.CutPrefix(name, keyword.EnvPrefix); {
		case value != "":
		case !inEnvironment:
			return "", fmt.Errorf("cannot expand %q: property %s %w", token, name, ErrUnset)
		case !hasFallback:
			return "", fmt.Errorf("cannot expand %q: the environment variable %s %w", token, variable, ErrUnset)
		}
		out.WriteString(value)
		rest = after
	}
}
