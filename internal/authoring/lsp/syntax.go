package lsp

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/proprule"
)

// role is what a word is, going by where it stands and not by whether it is spelt right.
type role int

const (
	roleValue role = iota
	roleComment
	roleOperator
	roleSection
	roleOption
	roleCommand
	roleAttribute // in HCL, the name of something that is no option
	roleChoice    // one of a few fixed words
	roleUser
	roleGroup

	// The roles from here on name something that other words can name too.
	roleService
	roleClass
	roleEvent
	roleProperty
	roleImport
)

func (r role) isName() bool { return r >= roleService }

// token is a word as a lexer found it.
type token struct {
	span         // without its quotes
	outer span   // with them
	text  string // with its escapes undone
}

// part returns a piece of a token that is written without escapes.
func (t token) part(from, to int) token {
	return token{span{t.start + from, t.start + to}, t.outer, t.text[from:to]}
}

func (t token) literal() bool { return t.end-t.start == len(t.text) }

// word is a token, or a part of one, with its meaning.
type word struct {
	token
	role role
	// defines is set where the thing is made: a service's header, a class option,
	// an action's event, a property's setprop.
	defines bool
	// choices are the fixed words that could stand here.
	choices []string
	// trigger is set in the header of an action.
	trigger bool
}

// entry is a section, or a line of one, for the outline.
type entry struct {
	role       role
	head       token
	name, rest string
	whole      span
	children   []entry
}

// syntax is what can be made of a file that is still being typed. The parser's
// model will not do for that, as it leaves out every line that has an error.
type syntax struct {
	src     string
	hcl     bool
	words   []word // in order; none overlap
	outline []entry
}

func isHCL(path string) bool  { return strings.EqualFold(filepath.Ext(path), ".hcl") }
func isProp(path string) bool { return strings.EqualFold(filepath.Ext(path), ".prop") }

func readSyntax(path, src string) *syntax {
	s := &syntax{src: src, hcl: isHCL(path)}
	switch {
	case s.hcl:
		s.readHCL()
	case isProp(path):
		s.readProp()
	default:
		s.readRC()
	}
	slices.SortStableFunc(s.words, func(a, b word) int { return cmp.Compare(a.start, b.start) })
	return s
}

// at returns the word under the cursor. Between two that touch, it prefers a name.
func (s *syntax) at(offset int) (word, bool) {
	i, _ := slices.BinarySearchFunc(s.words, offset, func(w word, offset int) int { return cmp.Compare(w.end, offset) })
	if i+1 < len(s.words) && s.words[i+1].touches(offset) && !s.words[i].role.isName() {
		i++
	}
	if i == len(s.words) || !s.words[i].touches(offset) {
		return word{}, false
	}
	return s.words[i], true
}

// readProp finds the properties that a .prop file sets.
func (s *syntax) readProp() {
	offset := 0
	for line := range strings.Lines(s.src) {
		before, _, assigns := strings.Cut(line, "=")
		if name := strings.Trim(before, " \t?"); assigns && proprule.CheckName(name) == nil {
			at := span{offset + strings.Index(line, name), offset + strings.Index(line, name) + len(name)}
			s.property(token{at, at, name}, true)
		}
		offset += len(line)
	}
}

func (s *syntax) add(t token, r role) { s.words = append(s.words, word{token: t, role: r}) }

// value adds an argument. One with a ${property} in it names nothing else that is known.
func (s *syntax) value(w word) {
	written := s.src[w.start:w.end]
	if !strings.Contains(written, "${") {
		if w.role == roleProperty {
			s.property(w.token, w.defines)
		} else {
			s.words = append(s.words, w)
		}
		return
	}
	t, done := token{w.span, w.outer, written}, 0
	for i := 0; i < len(written); i++ {
		if !s.hcl && strings.HasPrefix(written[i:], "$$") { // a dollar sign for the program; in HCL, an escape
			i++
			continue
		}
		if !strings.HasPrefix(written[i:], "${") {
			continue
		}
		from := i + len("${")
		to := len(written)
		if n := strings.IndexAny(written[from:], "}$/\" \t\n"); n >= 0 {
			to = from + n
		}
		if fallback := strings.Index(written[from:to], ":-"); fallback >= 0 {
			to = from + fallback
		}
		s.add(t.part(done, from), roleValue)
		s.property(t.part(from, to), false)
		done, i = to, to-1
	}
	s.add(t.part(done, len(written)), roleValue)
}

// servicePrefixes start the properties that end in the name of a service.
var servicePrefixes = []string{proprule.StatePrefix, "init.svc_debug_pid.", "init.svc_debug.no_fatal.", "ro.boottime."}

func (s *syntax) property(t token, defines bool) {
	for _, prefix := range servicePrefixes {
		if strings.HasPrefix(t.text, prefix) && t.literal() {
			s.add(t.part(0, len(prefix)), roleOperator)
			s.add(t.part(len(prefix), len(t.text)), roleService)
			return
		}
	}
	s.words = append(s.words, word{token: t, role: roleProperty, defines: defines})
}

const conditionPrefix = "property:"

func (s *syntax) trigger(t token) {
	condition, isCondition := strings.CutPrefix(t.text, conditionPrefix)
	name, _, _ := strings.Cut(condition, "=")
	// The value may be quoted, as in property:a="b c".
	head := len(conditionPrefix) + len(name)
	switch written := (token{t.span, t.outer, s.src[t.start:t.end]}); {
	case t.text == "&&":
		s.add(t, roleOperator)
	case !isCondition:
		s.words = append(s.words, word{token: t, role: roleEvent, defines: true, trigger: true})
	case strings.HasPrefix(written.text, t.text[:head]):
		s.add(written.part(0, len(conditionPrefix)), roleOperator)
		s.property(written.part(len(conditionPrefix), head), false)
		s.add(written.part(head, len(written.text)), roleValue)
	default:
		s.add(t, roleValue)
	}
}

// line adds an option or a command with its arguments.
func (s *syntax) line(r role, head token, args []token) {
	s.add(head, r)
	k := lookUp(r, head.text)
	if r == roleOption && head.text == "onrestart" && len(args) > 0 {
		s.line(roleCommand, args[0], args[1:])
		return
	}
	params := bind(k, args)
	for i, arg := range args {
		if i < len(params) {
			s.argument(k, params[i], arg)
		} else {
			s.value(word{token: arg})
		}
	}
}

// lookUp returns the keyword that a word stands for, or nil.
func lookUp(r role, name string) *keyword.Keyword {
	switch r {
	case roleCommand:
		return keyword.Command(name)
	case roleOption:
		return cmp.Or(keyword.Option(name), keyword.Option(strings.Replace(name, "_", ".", 1))) // as HCL spells it
	default:
		return nil
	}
}

// bind returns the parameters that the arguments stand for, though some are yet to be typed.
func bind(k *keyword.Keyword, args []token) []keyword.Param {
	if k == nil {
		return nil
	}
	least, most := k.Arity()
	texts := make([]string, max(least, len(args)))
	for i, arg := range args {
		texts[i] = arg.text
	}
	params, _ := k.Bind(texts[:min(len(texts), most)]) // Without them the arguments are plain values.
	// In "chown root sy", the word being typed may yet be followed by the path.
	if n := len(args); n > 0 && n < most && n == len(params) && params[n-1].Name == "path" && strings.Contains(texts[n-1], cursor) {
		params, _ = k.Bind(append(texts, ""))
	}
	return params
}

var rolesOfKinds = map[keyword.Kind]role{
	keyword.User: roleUser, keyword.Group: roleGroup, keyword.Service: roleService, keyword.Class: roleClass, keyword.Event: roleEvent,
}

func (s *syntax) argument(k *keyword.Keyword, param keyword.Param, arg token) {
	w := word{token: arg, role: rolesOfKinds[param.Kind], choices: param.Choices(), defines: k.Name == "class" || k.Name == "setprop"}
	switch {
	case param.Name == "property":
		w.role = roleProperty
	case param.Name == "capability":
		w.role, w.choices = roleChoice, strings.Fields(keyword.CapabilityNames(^uint64(0)))
	case w.choices != nil:
		w.role = roleChoice
	}
	s.value(w)
}
