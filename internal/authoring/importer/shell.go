package importer

import (
	"regexp"
	"slices"
	"strings"
)

// shellWords returns the words of a command that needs no shell, and else those that have a shell run it.
func shellWords(command string) []string {
	words, err := splitWords(command)
	if err != nil || strings.ContainsAny(command, "$`|&;<>()*?[]{}~#!\\") || !isProgram(words[0]) {
		return []string{"/bin/sh", "-c", withExec(command)}
	}
	return words
}

// isProgram reports whether a shell would look for a file, if a command began with the word.
func isProgram(word string) bool {
	const own = ". : cd command done esac eval exec exit export fi read set source time trap ulimit umask unset wait"
	return !strings.Contains(word, "=") && strings.IndexAny(word, "({}!#<>") != 0 && !slices.Contains(strings.Fields(own), word)
}

// withExec has the last program of a command take the shell's place, where that changes
// nothing else. Debian's sh would stay as its parent and die of the stop signal at once,
// which ends the service and leaves the program no time to finish.
func withExec(command string) string {
	start, ok := lastCommand(command)
	if !ok || strings.Contains(command, "()") || strings.Contains(command, "trap ") {
		return command
	}
	assignments := regexp.MustCompile(`^\s*(\w+=([^\s"'\\(` + "`" + `]|"[^"\\(]*"|'[^']*')*\s+)*`)
	start += len(assignments.FindString(command[start:]))
	if words := strings.Fields(command[start:]); len(words) == 0 || !isProgram(words[0]) {
		return command
	}
	return command[:start] + "exec " + command[start:]
}

// lastCommand returns where the last of a list of commands begins, unless that one is
// a pipeline, or the shell has others in the background.
func lastCommand(list string) (start int, ok bool) {
	var quote byte
	depth, piped := 0, false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '\\' && quote != '\'':
			i++
		case c == quote:
			quote = 0
		case quote != 0:
		case c == '"' || c == '\'' || c == '`':
			quote = c
		case c == '(' || c == '{':
			depth++
		case c == ')' || c == '}':
			depth--
		case depth != 0:
		case strings.HasPrefix(list[i:], "&&"), strings.HasPrefix(list[i:], "||"):
			i++
			start, piped = i+1, false
		case c == ';':
			start, piped = i+1, false
		case c == '|':
			piped = true
		case c == '&' && !strings.HasSuffix(list[:i], ">") && !strings.HasSuffix(list[:i], "<"):
			return 0, false
		}
	}
	return start, !piped && quote == 0 && depth == 0
}
