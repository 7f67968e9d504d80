package main

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
)

// plainly rewords what the parser of the command line says in a programmer's terms.
func plainly(err error) string {
	text := err.Error()
	if cause, ok := errors.AsType[*strconv.NumError](err); ok {
		expected := "a whole number"
		if cause.Func == "ParseBool" {
			expected = "true or false"
		}
		return strings.Replace(text, cause.Error(), "expected "+expected, 1)
	}
	if mistake, _, ok := strings.Cut(text, " flag: time: "); ok {
		return mistake + " flag: expected a time with its unit, such as 30s or 500ms"
	}
	counts := regexp.MustCompile(`^(?:requires|accepts) \D*(\d+).* arg\(s\), \D*(\d+)$`).FindStringSubmatch(text)
	if counts == nil {
		return text
	}
	bound, _ := strconv.Atoi(counts[1]) // They are digits.
	if given, _ := strconv.Atoi(counts[2]); given < bound {
		return "an argument is missing"
	}
	return "too many arguments"
}
