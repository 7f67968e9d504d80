package importer

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

// document is what [rcparse.File.JSON] writes.
type document struct {
	Imports  []string `json:"imports"`
	Services []struct {
		Name    string     `json:"name"`
		Args    []string   `json:"args"`
		Options [][]string `json:"options"`
	} `json:"services"`
	Actions []struct {
		Trigger  string     `json:"trigger"`
		Commands [][]string `json:"commands"`
	} `json:"actions"`
	Policy []struct {
		Allow *rule `json:"allow"`
		Deny  *rule `json:"deny"`
	} `json:"policy"`
}

type rule struct {
	Users    []string `json:"users"`
	Groups   []string `json:"groups"`
	Set      []string `json:"set"`
	Register []string `json:"register"`
	Find     []string `json:"find"`
	Control  []string `json:"control"`
}

// JSON is the [Reader] of what "convert --to json" writes.
func JSON(path string, raw []byte) (*rcparse.File, rcparse.Diagnostics) {
	var s script
	var doc document
	if content, ok := s.decode(path, raw, textfile.MaxSize); !ok || !s.unmarshal(path, content, &doc) {
		return s.finish(path)
	}
	whole := diag.Position{File: path}
	body := func(part string, lines [][]string) {
		for i, tokens := range lines {
			from := origin{whole, fmt.Sprintf("%s[%d]", part, i)}
			if len(tokens) == 0 || slices.Contains([]string{"service", "on", "import"}, tokens[0]) {
				s.fail(whole, codeSyntax, "%s: expected an option or a command, found %q", from.part, tokens)
			} else {
				s.line(from, tokens[0], tokens[1:]...)
			}
		}
	}
	for i, name := range doc.Imports {
		s.section(origin{whole, fmt.Sprintf("imports[%d]", i)}, "import", name)
	}
	for i, service := range doc.Services {
		part := fmt.Sprintf("services[%d]", i)
		s.section(origin{whole, part}, "service", append([]string{service.Name}, service.Args...)...)
		body(part+".options", service.Options)
	}
	for i, action := range doc.Actions {
		part := fmt.Sprintf("actions[%d]", i)
		var words []string
		for trigger := range strings.SplitSeq(action.Trigger, " && ") {
			words = append(words, "&&", trigger)
		}
		s.section(origin{whole, part}, "on", words[1:]...)
		body(part+".commands", action.Commands)
	}

	var policy []rcparse.Rule
	for i, block := range doc.Policy {
		r := block.Allow
		if r == nil {
			r = block.Deny
		}
		switch {
		case (block.Allow == nil) == (block.Deny == nil):
			s.fail(whole, codeSyntax, `policy[%d]: expected either "allow" or "deny"`, i)
		case r.Users != nil && len(r.Users) == 0, r.Groups != nil && len(r.Groups) == 0:
			s.fail(whole, codeBadValue, "policy[%d]: the list of users or groups is empty; name some, or leave it out", i)
		default:
			policy = append(policy, rcparse.Rule{
				Pos: whole, Deny: block.Deny != nil,
				Users: r.Users, Groups: r.Groups, Set: r.Set, Register: r.Register, Find: r.Find, Control: r.Control,
			})
		}
	}
	file, list := s.finish(path)
	file.Policy = policy
	return file, list
}

func (s *script) unmarshal(path, content string, doc *document) bool {
	decoder := json.NewDecoder(strings.NewReader(content))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(doc)
	offset := int64(-1)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = syntax.Offset - 1
	} else if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset, err = mismatch.Offset-1, fmt.Errorf("a JSON %s does not belong in %q", mismatch.Value, mismatch.Field)
	} else if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the JSON ends too soon")
	} else if rest := strings.TrimSpace(content[decoder.InputOffset():]); err == nil && rest != "" {
		offset, err = int64(strings.LastIndex(content, rest)), errors.New("there is more after the JSON object")
	} else if err == nil && textfile.Scrub(content) != content {
		err = errors.New("the JSON is not UTF-8; save it as that")
	}
	if err == nil {
		return true
	}
	pos, hint := diag.Position{File: path}, ""
	if offset >= 0 {
		before := content[:offset]
		line, _, _ := strings.Cut(content[strings.LastIndexByte(before, '\n')+1:], "\n")
		pos.Line, hint = strings.Count(before, "\n")+1, oddity(line)
	}
	s.fail(pos, codeSyntax, "%s%s", strings.TrimPrefix(err.Error(), "json: "), hint)
	return false
}
