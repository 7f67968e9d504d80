package lsp

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
)

var hclSections = []string{"import", "on", "policy", "service"}

// ruleRoles says what each attribute of a policy's rule lists.
var (
	ruleAttributes = []string{"control", "find", "groups", "register", "set", "users"}
	ruleRoles      = map[string]role{"users": roleUser, "groups": roleGroup, "control": roleService}
)

func (s *syntax) readHCL() {
	parser := hclParser{tokens: s.scanHCL()}
	for _, item := range parser.items(0) {
		s.words = append(s.words, word{token: item.name, role: roleSection, choices: hclSections})
		section := entry{role: roleSection, head: item.name, name: item.name.text, whole: item.whole}
		switch item.name.text {
		case "service":
			s.hclService(item, &section)
		case "on":
			s.hclAction(item, &section)
		case "import":
			s.hclImport(item, &section)
		case "policy":
			s.hclPolicy(item, &section)
		default:
			continue
		}
		s.outline = append(s.outline, section)
	}
}

// arguments returns the strings, names and numbers among some tokens.
func arguments(tokens []hclToken) []token {
	var args []token
	for _, t := range tokens {
		if t.sign == 0 || t.sign == '"' {
			args = append(args, t.token)
		}
	}
	return args
}

func (s *syntax) attribute(item hclItem, choices ...string) {
	s.words = append(s.words, word{token: item.name, role: roleAttribute, choices: choices})
}

func (s *syntax) hclImport(block hclItem, section *entry) {
	paths := block.labels
	for _, item := range block.body {
		s.attribute(item, "path")
		if item.name.text == "path" {
			paths = append(paths, arguments(item.value)...)
		}
	}
	if len(paths) > 0 {
		s.add(paths[0], roleImport)
		section.role, section.head, section.name = roleImport, paths[0], "import "+paths[0].text
	}
}

func (s *syntax) hclService(block hclItem, section *entry) {
	if len(block.labels) > 0 {
		s.words = append(s.words, word{token: block.labels[0], role: roleService, defines: true})
		section.role, section.head, section.name = roleService, block.labels[0], block.labels[0].text
	}
	for _, item := range block.body {
		args := arguments(item.value)
		switch k := lookUp(roleOption, item.name.text); {
		case item.name.text == "command":
			s.attribute(item, "command")
			for _, arg := range args {
				s.value(word{token: arg})
			}
			section.rest = joined(args, " ")
			continue
		case item.name.text == "onrestart" && item.value != nil:
			s.add(item.name, roleOption)
			s.hclCalls(item.value)
		case item.name.text == "setenv" && item.value != nil:
			s.add(item.name, roleOption)
			for _, arg := range args {
				s.add(arg, roleValue)
			}
		case k != nil && item.value == nil:
			s.hclOptionBlock(k, item)
			args = item.labels
		case len(item.value) == 1 && item.value[0].sign == 0 && k != nil && len(k.Params) == 0:
			s.add(item.name, roleOption)
			s.words = append(s.words, word{token: args[0], role: roleChoice, choices: []string{"true", "false"}})
		default:
			s.line(roleOption, item.name, args)
		}
		section.children = append(section.children, entry{roleOption, item.name, item.name.text, joined(args, " "), item.whole, nil})
	}
}

// hclOptionBlock reads an option whose labels are its first arguments, and whose attributes name the rest.
func (s *syntax) hclOptionBlock(k *keyword.Keyword, block hclItem) {
	s.line(roleOption, block.name, block.labels)
	params := k.Params[min(len(block.labels), len(k.Params)):]
	names := make([]string, len(params))
	for i, param := range params {
		names[i] = param.Name
	}
	for _, item := range block.body {
		s.attribute(item, names...)
		if i := slices.Index(names, item.name.text); i >= 0 {
			for _, arg := range arguments(item.value) {
				s.argument(k, params[i], arg)
			}
		}
	}
}

func (s *syntax) hclAction(block hclItem, section *entry) {
	const and = " && "
	for _, label := range block.labels {
		from := 0
		for trigger := range strings.SplitSeq(label.text, and) {
			s.trigger(label.part(from, from+len(trigger)))
			from += len(trigger) + len(and)
		}
	}
	section.role, section.name = roleEvent, "on "+joined(block.labels, and)
	for _, item := range block.body {
		s.attribute(item, "commands")
		section.children = append(section.children, s.hclCalls(item.value)...)
	}
}

// hclCalls reads a list of commands.
func (s *syntax) hclCalls(tokens []hclToken) []entry {
	var calls []entry
	for len(tokens) > 0 {
		head := tokens[0]
		if tokens = tokens[1:]; head.sign != 0 {
			continue
		}
		var args []token
		whole := head.outer
		if len(tokens) > 0 && tokens[0].sign == '(' {
			n := 1
			// The next call ends one whose bracket is still open.
			for n < len(tokens) && tokens[n].sign != ')' && (n+1 == len(tokens) || tokens[n+1].sign != '(') {
				n++
			}
			args, whole.end, tokens = arguments(tokens[:n]), tokens[min(n, len(tokens)-1)].outer.end, tokens[n:]
		}
		s.line(roleCommand, head.token, args)
		calls = append(calls, entry{roleCommand, head.token, head.text, joined(args, " "), whole, nil})
	}
	return calls
}

func (s *syntax) hclPolicy(block hclItem, section *entry) {
	for _, rule := range block.body {
		s.attribute(rule, "allow", "deny")
		section.children = append(section.children, entry{roleOption, rule.name, rule.name.text, "", rule.whole, nil})
		for _, list := range rule.body {
			s.attribute(list, ruleAttributes...)
			for _, arg := range arguments(list.value) {
				s.add(arg, ruleRoles[list.name.text])
			}
		}
	}
}
