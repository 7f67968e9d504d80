package rcparse

import (
	"bytes"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2/hclwrite"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/rcscan"
	"github.com/halinit/halinit/internal/text/textfile"
)

// Format returns a file in its standard layout, with "\n" line ends and no
// byte-order mark. It keeps every comment, token and continuation. UTF-16 becomes
// UTF-8, and the bytes of any other encoding stay as they are. The name chooses
// the spelling, as for [Parse]. For a file with errors it returns those, and nil.
func Format(name string, src []byte) ([]byte, Diagnostics) {
	if _, diags := Parse(name, src); diags.Err() != nil {
		return nil, diags
	}
	text, _ := textfile.Decode(src) // Parse would have reported an error.
	if isHCL(name) {
		return formatHCL(text.Content), nil
	}
	return formatRC(slices.Collect(rcscan.Lines(name, text.Content, new(diag.List)))), nil
}

func formatHCL(src string) []byte {
	if src = strings.Trim(src, " \t\r\n"); src == "" {
		return []byte{}
	}
	return layOutHCL(src + "\n")
}

// layOutHCL gives what hclwrite.Format does, but a section at a time, since
// HCL's tokens take a hundred times the room of their text.
func layOutHCL(src string) []byte {
	if mayHaveHeredoc(src) {
		return hclwrite.Format([]byte(src))
	}
	out, start := make([]byte, 0, len(src)), 0
	for _, end := range append(sectionStarts(src), len(src)) {
		// A comment after a header lines up with one in the line before.
		header, _, _ := strings.Cut(src[end:], "\n")
		if !strings.Contains(header, "#") && !strings.Contains(header, "//") && !strings.Contains(header, "/*") {
			out, start = append(out, hclwrite.Format([]byte(src[start:end]))...), end
		}
	}
	return out
}

// role is what a line is to the layout.
type role int

const (
	roleImport role = iota
	roleHeader
	roleBody
	roleOuterComment
	roleInnerComment
)

func formatRC(lines []rcscan.Line) []byte {
	out := bytes.NewBuffer([]byte{})
	roles := rolesOf(lines)
	for i, line := range lines {
		if i > 0 && (line.Line > lines[i-1].LastLine+1 || startsSection(roles, i)) {
			out.WriteByte('\n')
		}
		if roles[i] == roleBody || roles[i] == roleInnerComment {
			out.WriteString(rcIndent)
		}
		for j, t := range line.Tokens {
			switch {
			case j == 0:
			case t.Wrapped && t.Raw != "":
				out.WriteString(" \\\n" + rcIndent + rcIndent)
			default:
				out.WriteByte(' ')
			}
			out.WriteString(spelling(t))
		}
		if line.Comment != "" && len(line.Tokens) > 0 {
			out.WriteByte(' ')
		}
		out.WriteString(cleanComment(line.Comment) + "\n")
	}
	return out.Bytes()
}

// spelling returns the token as written, unless that depends on what is around it.
func spelling(t rcscan.Token) string {
	startsBlank := strings.HasPrefix(t.Raw, "\\ ") || strings.HasPrefix(t.Raw, "\\\t")
	endsWrapped := strings.HasSuffix(strings.TrimRight(t.Raw, " \t"), "\\\n")
	if t.Raw == "" || startsBlank || endsWrapped || strings.Contains(t.Raw, "\r") {
		return quote(t.Text)
	}
	return t.Raw
}

func rolesOf(lines []rcscan.Line) []role {
	roles := make([]role, len(lines))
	inSection := false
	for i, line := range lines {
		switch {
		case len(line.Tokens) == 0 && line.Indented && inSection:
			roles[i] = roleInnerComment
		case len(line.Tokens) == 0:
			roles[i] = roleOuterComment
		case line.Tokens[0].Text == wordImport:
			roles[i], inSection = roleImport, false
		case slices.Contains(sectionWords, line.Tokens[0].Text):
			roles[i], inSection = roleHeader, true
		default:
			roles[i] = roleBody
			// Comments move in with the line that they stand level with.
			for j := i - 1; !line.Indented && j >= 0 && len(lines[j].Tokens) == 0; j-- {
				roles[j] = roleInnerComment
			}
		}
	}
	return roles
}

// startsSection reports whether line i is the first of a section, counting the
// comments above it, and so has a blank line before it.
func startsSection(roles []role, i int) bool {
	before := roles[i-1]
	if before == roleOuterComment {
		return false
	}
	for i < len(roles) && roles[i] == roleOuterComment {
		i++
	}
	return i < len(roles) && (roles[i] == roleHeader || roles[i] == roleImport && before != roleImport)
}
