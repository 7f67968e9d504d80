package manual

import (
	"regexp"
	"slices"
	"strings"
)

var (
	codeBlock = regexp.MustCompile("(?ms)^```([^\n]*)\n(.*?)^```$")
	logLine   = regexp.MustCompile(`(?m)^halinit: \d\d:\d\d:\d\d\.\d+ .*\n`)
	number    = regexp.MustCompile(`\d+(\\\.\d+)?`)
)

// step is an "sh" block, or one command of a "console" block.
type step struct {
	script string
	shown  *string // nil in an "sh" block
	varies bool
	status int
}

// HasCommands reports whether a page has anything to follow.
func HasCommands(page string) bool { return len(parse(page, false)) > 0 }

func parse(page string, podman bool) []step {
	var steps []step
	for _, block := range codeBlock.FindAllStringSubmatch(page, -1) {
		has := func(word string) bool { return slices.Contains(strings.Fields(block[1]), word) }
		switch {
		case has("by-hand"), has("podman") && !podman:
		case has("sh"):
			steps = append(steps, step{script: block[2]})
		case has("console"):
			for _, text := range strings.Split("\n"+block[2], "\n$ ")[1:] {
				command, shown, _ := strings.Cut(text, "\n")
				steps = append(steps, step{script: command, shown: &shown, varies: has("varies")})
			}
			if has("fails") {
				steps[len(steps)-1].status = 1
			}
		}
	}
	return steps
}

// accepts reports whether a step went as the page says.
func (s step) accepts(output string, status int) bool {
	if s.shown == nil || status != s.status {
		return status == s.status
	}
	pattern := regexp.QuoteMeta(squeeze(*s.shown))
	if s.varies {
		pattern = number.ReplaceAllLiteralString(pattern, `\d+(\.\d+)?`)
	}
	shown := regexp.MustCompile("(?s)^" + strings.ReplaceAll(pattern, "…", ".*") + "$")
	return shown.MatchString(squeeze(output)) || shown.MatchString(squeeze(logLine.ReplaceAllString(output, "")))
}

// squeeze drops empty lines, and leaves one space between words.
func squeeze(text string) string {
	var lines []string
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 0 {
			lines = append(lines, strings.Join(words, " "))
		}
	}
	return strings.Join(lines, "\n")
}
