package check

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/halinit/halinit/internal/text/diag"
)

const ignoreWord = "halinit:ignore"

// silencer is one code in a comment.
type silencer struct {
	code string
	pos  diag.Position
	used bool
}

// comments holds the "# halinit:ignore CODE..." comments of all files.
type comments struct {
	all []*silencer
	// over has those that apply to each line. Line 0 stands for a file as a whole.
	over     map[line][]*silencer
	mistakes diag.List
}

func readComments(texts *sources) *comments {
	c := &comments{over: map[line][]*silencer{}}
	for name, file := range texts.known {
		if strings.Contains(file.text, ignoreWord) {
			c.readFile(name, file.text)
		}
	}
	return c
}

func (c *comments) readFile(name, text string) {
	var pending []*silencer // from the comments since the last other line
	number, atTop := 0, true
	for content := range strings.SplitSeq(text, "\n") {
		number++
		body, alone := commentIn(content)
		if codes, found := strings.CutPrefix(body, ignoreWord); found && (codes == "" || unicode.IsSpace(rune(codes[0]))) {
			at := func(rest string) diag.Position {
				return diag.Position{File: name, Line: number, Column: utf8.RuneCountInString(content[:len(content)-len(rest)]) + 1}
			}
			if alone {
				pending = append(pending, c.readCodes(codes, at)...)
			} else {
				c.mistakes.Warnf(at(body), codeUnusedIgnore, "this comment silences nothing; give it a line of its own, above this one")
			}
		}
		if alone {
			continue
		}
		if atTop {
			c.over[line{name, 0}], atTop = pending, false
		}
		if len(pending) > 0 {
			c.over[line{name, number}] = pending
		}
		if !strings.HasSuffix(content, `\`) {
			pending = nil
		}
	}
	if atTop {
		c.over[line{name, 0}] = pending
	}
}

// commentIn returns what follows the sign of a comment in rc, HCL or XML, and whether that has the line to itself.
func commentIn(content string) (body string, alone bool) {
	for _, sign := range []string{"#", "//", "<!--"} {
		if rest, found := strings.CutPrefix(strings.TrimLeft(content, " \t"), sign); found {
			return strings.TrimLeft(rest, " \t"), true
		}
	}
	if before, rest, found := strings.Cut(content, "#"); found && strings.Count(before, `"`)%2 == 0 {
		return strings.TrimLeft(rest, " \t"), false
	}
	return "", false
}

// readCodes reads up to the end of the comment, or to a reason that follows "--" or "#".
func (c *comments) readCodes(rest string, at func(rest string) diag.Position) []*silencer {
	const separators = " \t,"
	var found []*silencer
	start, words := at(rest), 0
	for ; ; words++ {
		rest = strings.TrimLeft(rest, separators)
		code := rest[:strings.IndexAny(rest+" ", separators)]
		if code == "" || strings.HasPrefix(code, "--") || code[0] == '#' {
			break
		}
		if err := ValidateCode(strings.TrimSuffix(code, "-->")); err != nil {
			c.mistakes.Errorf(at(rest), codeUnknownCode, "%v", err)
		} else {
			found = append(found, &silencer{code: strings.TrimSuffix(code, "-->"), pos: at(rest)})
		}
		rest = rest[len(code):]
	}
	if words == 0 {
		c.mistakes.Warnf(start, codeUnusedIgnore, "this comment silences nothing; name a code, as in: %s %s", ignoreWord, codeMissingProgram)
	}
	c.all = append(c.all, found...)
	return found
}

// silence reports whether a comment is meant for that finding, and notes that it has been of use.
func (c *comments) silence(d diag.Diagnostic) bool {
	above := c.over[lineOf(d.Position)]
	i := slices.IndexFunc(above, func(s *silencer) bool { return s.code == d.Code })
	if i >= 0 {
		above[i].used = true
	}
	return i >= 0
}

// faults returns what is wrong with the comments themselves, once each finding has been put to them.
func (c *comments) faults(android bool) diag.List {
	list := c.mistakes
	for _, s := range c.all {
		if !s.used && (android || !strings.HasPrefix(s.code, "android-")) {
			list.Warnf(s.pos, codeUnusedIgnore, "this comment silences nothing, as the line below has no %s; remove it", s.code)
		}
	}
	return list
}
