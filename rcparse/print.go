package rcparse

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
)

// JSON returns the file as an object with "imports", "services" and "actions",
// and "policy" if it has rules. Options and commands are lists of tokens.
func (f *File) JSON() []byte {
	type service struct {
		Name    string     `json:"name"`
		Args    []string   `json:"args"`
		Options [][]string `json:"options"`
	}
	type action struct {
		Trigger  string     `json:"trigger"`
		Commands [][]string `json:"commands"`
	}
	type rule map[string]map[string][]string
	document := struct {
		Imports  []string  `json:"imports"`
		Services []service `json:"services"`
		Actions  []action  `json:"actions"`
		Policy   []rule    `json:"policy,omitempty"`
	}{
		Imports:  each(f.Imports, func(i Import) string { return i.Path }),
		Services: each(f.Services, func(s Service) service { return service{s.Name, s.Args, each(s.Options, Line.tokens)} }),
		Actions:  each(f.Actions, func(a Action) action { return action{a.Trigger(), each(a.Commands, Line.tokens)} }),
		Policy: each(f.Policy, func(r Rule) rule {
			lists := map[string][]string{}
			for _, list := range r.lists() {
				if len(*list.words) > 0 {
					lists[list.name] = *list.words
				}
			}
			return rule{r.effect(): lists}
		}),
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(document) // Strings always encode, and a buffer takes them.
	return out.Bytes()
}

// each maps a slice, and never returns nil.
func each[From, To any](list []From, convert func(From) To) []To {
	converted := make([]To, len(list))
	for i, element := range list {
		converted[i] = convert(element)
	}
	return converted
}

func (r *Rule) effect() string {
	if r.Deny {
		return wordDeny
	}
	return wordAllow
}

// RC returns the file in Android's init language, with its comments. That has
// no place for a policy, so each rule is left out with an error.
func (f *File) RC() ([]byte, Diagnostics) {
	p := &rcPrinter{page: page{comments: f.comments}}
	f.print(&p.page, p)
	return p.out.Bytes(), Diagnostics(p.diags)
}

type rcPrinter struct{ page }

const rcIndent = "    "

func (p *rcPrinter) printImport(i *Import) {
	p.line(i.Pos, "", joinTokens([]string{wordImport, i.Path}))
}

func (p *rcPrinter) printService(s *Service) {
	p.open(s.Pos, joinTokens(append([]string{wordService, s.Name}, s.Args...)))
	p.body(s.Options)
}

func (p *rcPrinter) printAction(a *Action) {
	p.open(a.Pos, wordOn+" "+strings.Join(each(a.triggers(), quote), conjunction))
	p.body(a.Commands)
}

func (p *rcPrinter) body(lines []Line) {
	for _, line := range lines {
		p.line(line.Pos, rcIndent, line.String())
	}
}

func (p *rcPrinter) printPolicy(rules []Rule) {
	for _, rule := range rules {
		p.diags.Errorf(rule.Pos, codeUntranslatable, "only HCL can spell a policy, so this rule is left out; keep it in a .hcl file")
	}
}

// sectionPrinter is one spelling.
type sectionPrinter interface {
	printImport(*Import)
	printService(*Service)
	printAction(*Action)
	printPolicy([]Rule)
}

// print hands the sections to a printer in the order they were written.
func (f *File) print(page *page, printer sectionPrinter) {
	type section struct {
		line     int
		isImport bool
		print    func()
	}
	var sections []section
	for _, i := range f.Imports {
		sections = append(sections, section{i.Pos.Line, true, func() { printer.printImport(&i) }})
	}
	for _, s := range f.Services {
		sections = append(sections, section{s.Pos.Line, false, func() { printer.printService(&s) }})
	}
	for _, a := range f.Actions {
		sections = append(sections, section{a.Pos.Line, false, func() { printer.printAction(&a) }})
	}
	if len(f.Policy) > 0 {
		sections = append(sections, section{f.Policy[0].Pos.Line, false, func() { printer.printPolicy(f.Policy) }})
	}
	slices.SortStableFunc(sections, func(a, b section) int { return cmp.Compare(a.line, b.line) })
	for i, s := range sections {
		page.wantBlank = !s.isImport || i > 0 && !sections[i-1].isImport
		s.print()
	}
	page.wantBlank = true
	page.commentsBefore(math.MaxInt, "")
}

// page collects lines, and slips each comment in where its source line was.
type page struct {
	out      bytes.Buffer
	diags    diag.List
	comments []comment

	wantBlank  bool
	justOpened bool
	// lastComment is the source line of the last line written, if that was a comment.
	lastComment int
}

// line writes a line that came from pos.
func (p *page) line(pos Position, indent, text string) {
	p.commentsBefore(pos.Line, indent)
	if len(p.comments) > 0 && p.comments[0].line == pos.Line && p.comments[0].trailing {
		text += " " + cleanComment("#"+p.comments[0].text)
		p.comments = p.comments[1:]
	}
	p.wantBlank = p.wantBlank || p.lastComment > 0 && pos.Line > p.lastComment+1
	p.write(indent + text)
}

// open writes a line that the next ones belong to.
func (p *page) open(pos Position, text string) {
	p.line(pos, "", text)
	p.justOpened = true
}

func (p *page) commentsBefore(line int, indent string) {
	for len(p.comments) > 0 && p.comments[0].line < line {
		c := p.comments[0]
		p.comments = p.comments[1:]
		p.wantBlank = p.wantBlank || !p.justOpened && (p.lastComment == 0 || c.line > p.lastComment+1)
		p.write(indent + cleanComment("#"+c.text))
		p.lastComment = c.line
	}
}

func (p *page) write(text string) {
	if p.wantBlank && p.out.Len() > 0 {
		p.out.WriteByte('\n')
	}
	p.out.WriteString(text + "\n")
	p.wantBlank, p.justOpened, p.lastComment = false, false, 0
}

// cleanComment drops trailing blanks, and carriage returns that could pass for line ends.
func cleanComment(text string) string {
	return strings.TrimRight(strings.ReplaceAll(text, "\r", " "), " \t")
}
