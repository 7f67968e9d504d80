package rcparse

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/halinit/halinit/internal/keyword"
)

// The words that only the HCL spelling has.
const (
	wordPolicy   = "policy"
	wordAllow    = "allow"
	wordDeny     = "deny"
	wordCommand  = "command"
	wordCommands = "commands"
	wordPath     = "path"
)

// hclParser turns HCL's syntax tree into the lines that an rc file would have.
// It reads the tree as it stands and evaluates nothing.
type hclParser struct {
	*builder
	name, src string
}

// item is an attribute or a block.
type item struct {
	name      string
	at        hcl.Range
	attribute *hclsyntax.Attribute
	block     *hclsyntax.Block
}

// items returns what a body holds in the order written, which HCL itself does not keep.
func items(body *hclsyntax.Body) []item {
	all := make([]item, 0, len(body.Attributes)+len(body.Blocks))
	for name, attribute := range body.Attributes {
		all = append(all, item{name: name, at: attribute.NameRange, attribute: attribute})
	}
	for _, block := range body.Blocks {
		all = append(all, item{name: block.Type, at: block.TypeRange, block: block})
	}
	slices.SortFunc(all, func(a, b item) int { return cmp.Compare(a.at.Start.Byte, b.at.Start.Byte) })
	return all
}

func (p *hclParser) pos(r hcl.Range) Position {
	return Position{File: p.name, Line: r.Start.Line, Column: r.Start.Column}
}

func (p *hclParser) errorf(r hcl.Range, code, format string, args ...any) {
	p.diags.Errorf(p.pos(r), code, format, args...)
}

// unexpected reports an item that has no place where it stands.
func (p *hclParser) unexpected(it item, where string, known ...string) {
	if slices.Contains(known, it.name) {
		form := it.name + " = ..."
		if it.block == nil {
			form = it.name + " { ... }"
		}
		p.errorf(it.at, codeSyntax, "write %q as %s", it.name, form)
		return
	}
	code := codeUnknownOption
	if where == "" {
		code, where = codeUnknownSection, "a file"
	}
	p.errorf(it.at, code, "unknown name %q in %s, which takes %s%s", it.name, where, strings.Join(known, ", "), hint(it.name, slices.Values(known)))
}

func (p *hclParser) parseBody(body *hclsyntax.Body) {
	sections := map[string]func(*hclsyntax.Block){
		wordService: p.parseService, wordOn: p.parseAction, wordImport: p.parseImport, wordPolicy: p.parsePolicy,
	}
	for _, it := range items(body) {
		if parse := sections[it.name]; parse != nil && it.block != nil {
			parse(it.block)
		} else {
			p.unexpected(it, "", slices.Sorted(maps.Keys(sections))...)
		}
	}
}

// header returns a block's type and labels as a line.
func (p *hclParser) header(block *hclsyntax.Block) (Line, bool) {
	line, good := Line{Pos: p.pos(block.TypeRange), Keyword: block.Type}, true
	for i, label := range block.Labels {
		good = p.addText(&line, label, block.LabelRanges[i]) && good
	}
	return line, good
}

func (p *hclParser) parseImport(block *hclsyntax.Block) {
	if line, ok := p.blockLine(block, []keyword.Param{{Name: wordPath}}); ok {
		p.addImport(line)
	}
}

func (p *hclParser) parseService(block *hclsyntax.Block) {
	service, good := &Service{}, false
	header, labelled := p.header(block)
	switch command := block.Body.Attributes[wordCommand]; {
	case !labelled:
	case len(header.Args) != 1:
		p.errorf(block.TypeRange, codeArgumentCount, `a service has one label, its name: service "NAME" { command = ["PROGRAM", "ARG"] }`)
	case command == nil:
		p.errorf(block.TypeRange, codeArgumentCount, `service %q needs a program: command = ["PROGRAM", "ARG"]`, header.Args[0])
	case !p.addWords(&header, command.Expr):
	case !isList(command.Expr) && strings.ContainsAny(header.Args[1], " \t"):
		p.errorf(command.Expr.Range(), codeBadValue, `a command is not split at spaces; write a list: ["%s"]`, strings.Join(strings.Fields(header.Args[1]), `", "`))
	default:
		service, good = p.service(header)
	}
	for _, it := range items(block.Body) {
		if it.name != wordCommand || it.block != nil {
			p.parseOption(service, it)
		}
	}
	if good {
		p.file.Services = append(p.file.Services, *service)
	}
}

// hclName spells an option as an HCL identifier, which cannot hold a dot.
func hclName(option string) string { return strings.ReplaceAll(option, ".", "_") }

func hclOption(name string) *keyword.Keyword {
	return cmp.Or(keyword.Option(name), keyword.Option(strings.Replace(name, "_", ".", 1)))
}

func hclOptionNames(yield func(string) bool) {
	for name := range keyword.OptionNames() {
		if !yield(hclName(name)) {
			return
		}
	}
	yield(wordCommand)
}

func (p *hclParser) parseOption(service *Service, it item) {
	option, bare := hclOption(it.name), Line{Pos: p.pos(it.at), Keyword: it.name}
	switch {
	case option == nil && keyword.Command(it.name) != nil:
		p.addOption(service, bare)
		return
	case option == nil:
		p.errorf(it.at, codeUnknownOption, "unknown option %q%s", it.name, hint(it.name, hclOptionNames))
		service.Skipped = append(service.Skipped, bare)
		return
	}
	for line, ok := range p.optionLines(option, it) {
		if line.Keyword = option.Name; ok {
			p.addOption(service, line)
		} else {
			service.Skipped = append(service.Skipped, line)
		}
	}
}

// optionLines yields the rc lines that one item stands for, and whether each could be read.
func (p *hclParser) optionLines(option *keyword.Keyword, it item) iter.Seq2[Line, bool] {
	return func(yield func(Line, bool) bool) {
		if it.block != nil && option.Name == "setenv" && len(it.block.Labels) == 0 && it.block.Body.Attributes["name"] == nil {
			p.errorf(it.at, codeSyntax, `variables go in an object, which takes "=": setenv = { NAME = "VALUE" }`)
			yield(Line{Pos: p.pos(it.at)}, false)
			return
		}
		if it.block != nil {
			yield(p.blockLine(it.block, option.Params))
			return
		}
		line, value := Line{Pos: p.pos(it.at)}, it.attribute.Expr
		least, most := option.Arity()
		object, isObject := value.(*hclsyntax.ObjectConsExpr)
		switch on, isBool := boolean(value); {
		case isBool && least == 0:
			if on {
				yield(line, true)
			} else if most > 0 && option.Params[0].Boolean {
				good := p.addWord(&line, value)
				yield(line, good)
			}
		case most == 0, isBool:
			p.errorf(value.Range(), codeBadValue, "%s", expectation(option))
			yield(line, false)
		case option.Name == "setenv" && isObject:
			for _, pair := range object.Items {
				line := Line{Pos: p.pos(pair.KeyExpr.Range())}
				good := p.addKey(&line, pair.KeyExpr) && p.addWord(&line, pair.ValueExpr)
				if !yield(line, good) {
					return
				}
			}
		case option.Name == "onrestart":
			for _, element := range elements(value) {
				line := Line{Pos: p.pos(element.Range())}
				good := p.addCall(&line, element)
				if !yield(line, good) {
					return
				}
			}
		case isObject || slices.ContainsFunc(elements(value), isList):
			p.errorf(value.Range(), codeBadValue, `%s; to name the arguments or to repeat the option, write blocks, with no "=": %s { ... }`, expectation(option), it.name)
			yield(line, false)
		default:
			good := p.addWords(&line, value)
			yield(line, good)
		}
	}
}

func expectation(option *keyword.Keyword) string {
	if len(option.Params) == 0 {
		return "expected true or false"
	}
	return "expected a string, a number or a list of them, as in the rc line: " + option.Usage()
}

// blockLine reads a block whose labels are the first arguments, and whose
// attributes name the rest.
func (p *hclParser) blockLine(block *hclsyntax.Block, params []keyword.Param) (Line, bool) {
	line, good := p.header(block)
	params = params[min(len(block.Labels), len(params)):]
	var names []string
	for _, param := range params {
		names = append(names, param.Name)
	}
	for _, it := range items(block.Body) {
		switch {
		case len(names) == 0:
			p.errorf(it.at, codeUnknownOption, "unknown name %q: this %s block has all of its arguments already", it.name, block.Type)
			good = false
		case it.block != nil || !slices.Contains(names, it.name):
			p.unexpected(it, "this "+block.Type+" block", names...)
			good = false
		}
	}
	left := len(block.Body.Attributes)
	for _, param := range params {
		switch attribute := block.Body.Attributes[param.Name]; {
		case !good, attribute == nil && param.Optional && left == 0:
			return line, good
		case attribute == nil:
			p.errorf(block.TypeRange, codeArgumentCount, "this %s block needs %q", block.Type, param.Name)
			return line, false
		case param.Many:
			good = p.addWords(&line, attribute.Expr)
		default:
			good = p.addWord(&line, attribute.Expr)
		}
		left--
	}
	return line, good
}

const conjunction = " && "

func (p *hclParser) parseAction(block *hclsyntax.Block) {
	action := &Action{}
	header, good := p.header(block)
	if good {
		triggers := Line{Pos: header.Pos, Keyword: header.Keyword}
		for i, label := range header.Args {
			for trigger := range strings.SplitSeq(label, conjunction) {
				triggers.add(trigger, header.ArgPos(i))
			}
		}
		action, good = p.action(triggers)
	}
	for _, it := range items(block.Body) {
		switch {
		case keyword.Command(it.name) != nil:
			p.errorf(it.at, codeMisplaced, "commands run in order, so they go in a list: commands = [%s(...)]", it.name)
		case hclOption(it.name) != nil:
			p.errorf(it.at, codeMisplaced, `%q is a service option, not a command; put it in a "service" block`, it.name)
		case it.name != wordCommands || it.block != nil:
			p.unexpected(it, `an "on" block`, wordCommands)
		default:
			for _, element := range elements(it.attribute.Expr) {
				if call := (Line{}); p.addCall(&call, element) {
					p.addCommand(action, call.Nested())
				}
			}
		}
	}
	if good {
		p.file.Actions = append(p.file.Actions, *action)
	}
}

func (p *hclParser) parsePolicy(block *hclsyntax.Block) {
	if len(block.Labels) > 0 {
		p.errorf(block.LabelRanges[0], codeArgumentCount, "a policy block has no label")
	}
	for _, it := range items(block.Body) {
		if it.block == nil || it.name != wordAllow && it.name != wordDeny {
			p.unexpected(it, "a policy block", wordAllow, wordDeny)
		} else if rule, good := p.parseRule(it.block); good {
			p.file.Policy = append(p.file.Policy, rule)
		}
	}
}

// ruleList is one attribute of a rule.
type ruleList struct {
	name  string
	words *[]string
}

func (r *Rule) lists() []ruleList {
	return []ruleList{
		{"users", &r.Users}, {"groups", &r.Groups},
		{"set", &r.Set}, {"register", &r.Register}, {"find", &r.Find}, {"control", &r.Control},
	}
}

// parseRule takes a rule whole or not at all: without its users, it would be about everyone.
func (p *hclParser) parseRule(block *hclsyntax.Block) (Rule, bool) {
	rule, reported := Rule{Pos: p.pos(block.TypeRange), Deny: block.Type == wordDeny}, len(p.diags)
	if len(block.Labels) > 0 {
		p.errorf(block.LabelRanges[0], codeArgumentCount, `%s has no label; write users = [%q] inside it`, block.Type, block.Labels[0])
	}
	var names []string
	for _, list := range rule.lists() {
		names = append(names, list.name)
	}
	for _, it := range items(block.Body) {
		i := slices.Index(names, it.name)
		if i < 0 || it.block != nil {
			p.unexpected(it, "a rule", names...)
			continue
		}
		var line Line
		if p.addWords(&line, it.attribute.Expr) && len(line.Args) == 0 && (it.name == "users" || it.name == "groups") {
			p.errorf(it.at, codeBadValue, "the list of %s is empty; name some, or leave it out", it.name)
		}
		*rule.lists()[i].words = line.Args
	}
	if len(p.diags) > reported {
		return rule, false
	}
	if len(rule.Set)+len(rule.Register)+len(rule.Find)+len(rule.Control) == 0 {
		p.diags.Warnf(rule.Pos, codeBadValue, "this rule does nothing; give it set, register, find or control")
	}
	return rule, true
}
