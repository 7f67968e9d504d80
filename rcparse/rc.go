package rcparse

import (
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/rcscan"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/textfile"
)

// The words that start a section.
const (
	wordImport  = "import"
	wordOn      = "on"
	wordService = "service"
)

var sectionWords = []string{wordImport, wordOn, wordService}

// rcParser sorts the lines of an rc file into sections.
type rcParser struct {
	*builder
	// At most one of these is open.
	openService *Service
	openAction  *Action
	// discard is set after a bad header. Its section is left out, though the
	// lines are still judged where it is clear what kind of section it is.
	discard bool
}

func parseRC(b *builder, name, src string) {
	p := rcParser{builder: b}
	for source := range rcscan.Lines(name, src, &b.diags) {
		if b.givesUp(Position{File: name, Line: source.Line}) {
			break
		}
		if source.Comment != "" {
			b.file.comments = append(b.file.comments, comment{source.Line, source.Comment[1:], len(source.Tokens) > 0})
		}
		if len(source.Tokens) == 0 {
			continue
		}
		reported := len(b.diags)
		p.parseLine(source)
		if source.Broken {
			b.diags = b.diags[:reported] // the scanner has named the cause
		} else if len(b.diags) == reported {
			p.warnOfOddities(source.Tokens)
		}
		p.warnOfSingleQuotes(source.Tokens)
	}
	p.closeSection()
}

func (p *rcParser) parseLine(source rcscan.Line) {
	line := Line{Pos: source.Tokens[0].Pos, Keyword: source.Tokens[0].Text}
	line.Args, line.argPos = make([]string, 0, len(source.Tokens)-1), make([]Position, 0, len(source.Tokens)-1)
	for _, t := range source.Tokens[1:] {
		line.add(t.Text, t.Pos)
	}
	switch {
	case slices.Contains(sectionWords, line.Keyword):
		p.openSection(line, source.Broken)
	case p.misspeltHeader(line, source.Indented):
	case p.openService != nil && source.Broken:
		p.openService.Skipped = append(p.openService.Skipped, line)
	case source.Broken:
	case p.openService != nil:
		p.addOption(p.openService, line)
	case p.openAction != nil:
		p.addCommand(p.openAction, line)
	case p.discard:
	case keyword.Option(line.Keyword) != nil:
		p.reject(line, line.Pos, codeMisplaced, `the option %q is outside any section; put it under a "service" line`, line.Keyword)
	case keyword.Command(line.Keyword) != nil:
		p.reject(line, line.Pos, codeMisplaced, `the command %q is outside any section; put it under a line such as "on boot"`, line.Keyword)
	case strings.HasPrefix(path.Base(line.Pos.File), "ueventd"):
		p.reject(line, line.Pos, codeUnknownSection, "this is a file for ueventd, whose language is not init's; keep it out of the folders that boot")
		p.discard = true
	default:
		p.reject(line, line.Pos, codeUnknownSection, `expected "service", "on" or "import", found %q%s`, line.Keyword, hint(line.Keyword, slices.Values(sectionWords)))
		p.discard = true
	}
}

func (p *rcParser) openSection(header Line, broken bool) {
	p.closeSection()
	good := false
	switch header.Keyword {
	case wordService:
		if len(header.Args) == 2 && header.Args[1] == "{" {
			p.reject(header, header.ArgPos(1), codeSyntax, "an rc file has no braces; if this is HCL, give the file a name that ends in .hcl")
			break
		}
		p.openService, good = p.service(header)
	case wordOn:
		p.openAction = &Action{}
		if triggers, ok := p.withoutConjunctions(header); ok {
			p.openAction, good = p.action(triggers)
		}
	case wordImport:
		if good = !broken; good {
			p.addImport(header)
		}
	}
	p.discard = broken || !good
}

func (p *rcParser) closeSection() {
	switch {
	case p.discard:
	case p.openService != nil:
		p.file.Services = append(p.file.Services, *p.openService)
	case p.openAction != nil:
		p.file.Actions = append(p.file.Actions, *p.openAction)
	}
	p.openService, p.openAction, p.discard = nil, nil, false
}

// misspeltHeader reports a line such as "Service x /bin/x", and skips its
// section. Android would give that section's lines to the one before it.
func (p *rcParser) misspeltHeader(line Line, indented bool) bool {
	if keyword.Option(line.Keyword) != nil || keyword.Command(line.Keyword) != nil {
		return false
	}
	word := line.Keyword
	if odd, found := textfile.FindOddity(word); found && odd.Offset > 0 {
		word = word[:odd.Offset]
	}
	if !slices.Contains(sectionWords, strings.ToLower(word)) {
		if _, similar := suggest.Closest(word, slices.Values(sectionWords)); !similar || indented {
			return false
		}
	}
	p.closeSection()
	p.discard = true
	p.reject(line, line.Pos, codeUnknownSection, "unknown section %q%s", line.Keyword, hint(word, slices.Values(sectionWords)))
	return true
}

// withoutConjunctions drops the "&&" between triggers. Like Android, it lets
// one trail.
func (p *rcParser) withoutConjunctions(header Line) (Line, bool) {
	triggers := Line{Pos: header.Pos, Keyword: header.Keyword}
	for i, arg := range header.Args {
		switch {
		case i%2 == 0:
			triggers.add(arg, header.ArgPos(i))
		case arg == "||":
			p.reject(header, header.ArgPos(i), codeBadTrigger, `triggers can be joined only by "&&"; write one action for each alternative`)
			return Line{}, false
		case strings.HasPrefix(arg, "="):
			p.reject(header, header.ArgPos(i), codeBadTrigger, `a condition has no spaces around "="; write property:NAME=VALUE`)
			return Line{}, false
		case arg != "&&":
			p.reject(header, header.ArgPos(i), codeBadTrigger, `expected "&&" between triggers, found %q`, arg)
			return Line{}, false
		case i == len(header.Args)-1:
			p.diags.Warnf(header.ArgPos(i), codeBadTrigger, `no trigger follows "&&"; to go on in the next line, end this one with a backslash`)
		}
	}
	return triggers, true
}

// warnOfOddities speaks up for a line that is valid, but may not say what it seems to.
func (p *rcParser) warnOfOddities(tokens []rcscan.Token) {
	for _, t := range tokens {
		if t.Odd != nil {
			p.diags.Warnf(t.Pos, codeLookalike, "%q has %s", t.Text, t.Odd)
			return
		}
	}
}

// warnOfSingleQuotes finds words that a shell would have joined.
func (p *rcParser) warnOfSingleQuotes(tokens []rcscan.Token) {
	first := slices.IndexFunc(tokens, func(t rcscan.Token) bool { return strings.HasPrefix(t.Raw, "'") && strings.Count(t.Raw, "'") == 1 })
	if first >= 0 && slices.ContainsFunc(tokens[first+1:], func(t rcscan.Token) bool { return strings.HasSuffix(t.Raw, "'") }) {
		p.diags.Warnf(tokens[first].Pos, codeSingleQuote, "single quotes do not join words in an rc file; use double quotes")
	}
}
