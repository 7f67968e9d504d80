package rcparse

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/hashicorp/hcl/v2/hclsyntax"
	"golang.org/x/text/unicode/norm"

	"github.com/halinit/halinit/internal/keyword"
)

// HCL returns the file in HCL, with its comments. Parsing the result gives the
// same tokens in the same order. A line or section that HCL cannot hold exactly,
// as it is not in Unicode's composed form, is left out with an error.
func (f *File) HCL() ([]byte, Diagnostics) {
	p := &hclPrinter{page: page{comments: f.comments}}
	f.print(&p.page, p)
	return layOutHCL(p.out.String()), Diagnostics(p.diags)
}

// hclPrinter leaves indenting and aligning to hclwrite.
type hclPrinter struct{ page }

func (p *hclPrinter) printImport(i *Import) {
	if p.fits(i.Pos, i.Path) {
		p.line(i.Pos, "", fmt.Sprintf("%s { %s = %s }", wordImport, wordPath, hclString(i.Path)))
	}
}

func (p *hclPrinter) printService(s *Service) {
	if !p.fits(s.Pos, s.Args...) {
		return
	}
	p.open(s.Pos, wordService+hclLabels(s.Name)+" {")
	p.write(wordCommand + " = " + hclList(s.Args))
	used := map[string]bool{} // An attribute can be set only once; blocks can repeat.
	for options := p.fitting(s.Options); len(options) > 0; {
		line, n := options[0], 1
		option := keyword.Option(line.Keyword)
		if option == nil || option.CheckCount(len(line.Args)) != nil { // Parse makes no such line.
			p.diags.Errorf(line.Pos, codeUntranslatable, "%q is not a valid option, and is left out", line)
			options = options[1:]
			continue
		}
		switch least, _ := option.Arity(); {
		case !used[line.Keyword] && (line.Keyword == "setenv" || line.Keyword == "onrestart"):
			for n < len(options) && options[n].Keyword == line.Keyword && option.CheckCount(len(options[n].Args)) == nil {
				n++
			}
			p.printRun(options[:n])
		case least > 1:
			p.printBlock(option, line)
		case used[line.Keyword]:
			p.line(line.Pos, "", hclName(line.Keyword)+hclLabels(line.Args...)+" {}")
		default:
			p.line(line.Pos, "", hclName(line.Keyword)+" = "+attributeValue(option, line.Args))
		}
		used[line.Keyword], options = true, options[n:]
	}
	p.write("}")
}

func attributeValue(option *keyword.Keyword, args []string) string {
	isList := len(option.Params) == 1 && option.Params[0].Many
	switch {
	case len(args) == 0 && option.Name != "capabilities":
		return "true"
	case isList || len(args) > 1:
		return hclList(args)
	}
	return hclValue(option.Params[0], args[0])
}

// printRun prints neighbouring setenv lines as one object, or onrestart lines as one list.
func (p *hclPrinter) printRun(lines []Line) {
	if lines[0].Keyword == "onrestart" {
		p.printCalls("onrestart", each(lines, Line.Nested))
		return
	}
	p.open(Position{}, "setenv = {")
	for _, line := range lines {
		name := line.Args[0]
		if !hclsyntax.ValidIdentifier(name) || name == "for" {
			name = hclString(name)
		}
		p.line(line.Pos, "", name+" = "+hclString(line.Args[1]))
	}
	p.write("}")
}

// printBlock names each argument. An option that repeats is labelled with its first.
func (p *hclPrinter) printBlock(option *keyword.Keyword, line Line) {
	labels := 0
	if option.Repeats {
		labels = 1
	}
	var attributes []string
	for i, param := range option.Params[:min(len(option.Params), len(line.Args))] {
		switch {
		case i < labels:
		case param.Many:
			attributes = append(attributes, param.Name+" = "+hclList(line.Args[i:]))
		default:
			attributes = append(attributes, param.Name+" = "+hclValue(param, line.Args[i]))
		}
	}
	header := hclName(option.Name) + hclLabels(line.Args[:labels]...)
	if len(attributes) == 1 {
		p.line(line.Pos, "", header+" { "+attributes[0]+" }")
		return
	}
	p.line(line.Pos, "", header+" {")
	p.write(strings.Join(attributes, "\n") + "\n}")
}

func (p *hclPrinter) printAction(a *Action) {
	triggers := a.triggers()
	if slices.ContainsFunc(triggers, func(trigger string) bool { return strings.Contains(trigger, conjunction) }) {
		p.diags.Errorf(a.Pos, codeUntranslatable, "in HCL, a trigger cannot hold %q, so this action is left out", conjunction)
		return
	}
	if p.fits(a.Pos, triggers...) {
		p.open(a.Pos, wordOn+hclLabels(triggers...)+" {")
		p.printCalls(wordCommands, p.fitting(a.Commands))
		p.write("}")
	}
}

func (p *hclPrinter) printCalls(attribute string, commands []Line) {
	if len(commands) == 0 {
		return
	}
	p.open(Position{}, attribute+" = [")
	for _, command := range commands {
		p.line(command.Pos, "", command.Keyword+"("+strings.Join(each(command.Args, hclString), ", ")+"),")
	}
	p.write("]")
}

func (p *hclPrinter) printPolicy(rules []Rule) {
	p.commentsBefore(rules[0].Pos.Line, "")
	p.open(Position{}, wordPolicy+" {")
	for _, rule := range rules {
		p.open(rule.Pos, rule.effect()+" {")
		for _, list := range rule.lists() {
			if len(*list.words) > 0 {
				p.write(list.name + " = " + hclList(*list.words))
			}
		}
		p.write("}")
	}
	p.write("}")
}

// fits reports text that HCL would refuse or change.
func (p *hclPrinter) fits(pos Position, texts ...string) bool {
	for _, text := range texts {
		if !utf8.ValidString(text) || !norm.NFC.IsNormalString(text) {
			p.diags.Errorf(pos, codeUntranslatable, "HCL holds only UTF-8 in composed form (NFC), which %+q is not, so this is left out", text)
			return false
		}
	}
	return true
}

func (p *hclPrinter) fitting(lines []Line) []Line {
	return slices.DeleteFunc(slices.Clone(lines), func(line Line) bool { return !p.fits(line.Pos, line.Args...) })
}

var (
	plainNumber   = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^-?\d+(\.\d+)?$`) })
	plainProperty = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^\$\{[A-Za-z_][\w-]*(\.[A-Za-z_][\w-]*)*\}`) })
)

func hclValue(param keyword.Param, text string) string {
	// A bare true stands for the option with no argument.
	if param.Numeric && plainNumber().MatchString(text) || param.Boolean && text == "false" {
		return text
	}
	return hclString(text)
}

func hclList(texts []string) string { return "[" + strings.Join(each(texts, hclString), ", ") + "]" }

func hclString(text string) string { return hclQuote(text, true) }

func hclLabels(texts ...string) string {
	return strings.Join(each(texts, func(text string) string { return " " + hclQuote(text, false) }), "")
}

// hclQuote spells text as an HCL string. Where HCL allows interpolation, a plain
// ${property} stays as it is.
func hclQuote(text string, interpolate bool) string {
	var out strings.Builder
	out.WriteByte('"')
	hasBrace := strings.Contains(text, "{")
	for i, r := range text {
		switch rest := text[i+utf8.RuneLen(r):]; {
		case r == '$' && interpolate && plainProperty().MatchString(text[i:]):
			out.WriteRune(r)
		case (r == '$' || r == '%') && strings.HasPrefix(rest, "{"):
			out.WriteString(string(r) + string(r))
		case strings.ContainsRune("\"\\\n\r\t", r):
			out.WriteString(strconv.Quote(string(r))[1:3])
		case (r == '$' || r == '%') && hasBrace && (strings.HasPrefix(rest, "$") || strings.HasPrefix(rest, "%")), !unicode.IsPrint(r):
			// Spelt as a number, a sign cannot join its neighbour in an escape.
			out.WriteString(unicodeEscape(r))
		default:
			out.WriteRune(r)
		}
	}
	return out.String() + `"`
}

func unicodeEscape(r rune) string {
	if r > 0xFFFF {
		return fmt.Sprintf(`\U%08X`, r)
	}
	return fmt.Sprintf(`\u%04X`, r)
}
