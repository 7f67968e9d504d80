package vintf

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
)

// The limits on one file. Real manifests nest 4 deep and have some hundreds of elements.
const (
	maxDepth    = 32
	maxElements = 250_000
)

const xmlSpace = " \t\r\n"

var errStrayText = errors.New("text outside any element")

// element is an XML element that knows where it starts.
type element struct {
	name     string
	attrs    []xml.Attr
	text     []byte
	children []*element
	pos      diag.Position
}

func (e *element) attr(name string) (string, bool) {
	for _, attr := range e.attrs {
		if attr.Name.Local == name {
			return attr.Value, true
		}
	}
	return "", false
}

func (e *element) all(name string) []*element {
	var found []*element
	for _, child := range e.children {
		if child.name == name {
			found = append(found, child)
		}
	}
	return found
}

// readXML returns the root element of a file, or nil after adding an error.
func readXML(file, content string, problems *diag.List) *element {
	content = blankComments(textfile.Scrub(content))
	r := xmlReader{content: content, pos: diag.Position{File: file, Line: 1, Column: 1}}
	root, err := r.read()
	if err == nil {
		if r.preamble.Line != 0 {
			problems.Warnf(r.preamble, "manifest-ignored", "the text before <%s> is not XML, and is ignored; put it between <!-- and -->", root.name)
		}
		return root
	}
	message := err.Error()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		message = syntax.Msg
	}
	if strings.HasPrefix(r.failedToken(), "<!--") { // Those that are closed have been blanked.
		message = `this comment is never closed; end it with "-->"`
	} else if oddity, ok := textfile.FindOddity(r.failedToken()); ok {
		r.moveTo(r.offset + oddity.Offset)
		message = "found " + oddity.String()
	}
	problems.Errorf(r.pos, "manifest-syntax", "bad XML: %s", message)
	return nil
}

// blankComments turns comments into spaces and keeps all else in its place.
// Android's parser allows "--" inside a comment, and encoding/xml does not.
func blankComments(content string) string {
	var out strings.Builder
	for {
		before, rest, _ := strings.Cut(content, "<!--")
		comment, after, closed := strings.Cut(rest, "-->")
		if !closed {
			return out.String() + content
		}
		out.WriteString(before)
		for _, r := range "<!--" + comment + "-->" {
			if r != '\n' {
				r = ' '
			}
			out.WriteRune(r)
		}
		content = after
	}
}

type xmlReader struct {
	content string
	offset  int           // where the current token starts
	pos     diag.Position // the same place
	end     int           // how far the decoder has read

	// preamble is where text stands before the root, which Android's parser passes over.
	preamble diag.Position
	root     *element
	open     []*element
	elements int
}

func (r *xmlReader) read() (*element, error) {
	decoder := xml.NewDecoder(strings.NewReader(r.content))
	// The text is decoded already, whatever its declaration says.
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	for {
		r.moveTo(r.end)
		token, err := decoder.Token()
		r.end = int(decoder.InputOffset())
		switch {
		case errors.Is(err, io.EOF) && r.root == nil && r.preamble.Line != 0:
			r.pos = r.preamble
			return nil, errStrayText
		case errors.Is(err, io.EOF) && r.root == nil:
			r.pos = diag.Position{File: r.pos.File}
			return nil, errors.New("the file has no element")
		case errors.Is(err, io.EOF):
			return r.root, nil
		case err != nil && len(r.open) > 0 && r.offset == len(r.content):
			unclosed := r.open[len(r.open)-1]
			r.pos = unclosed.pos
			return nil, fmt.Errorf("<%s> is never closed", unclosed.name)
		case err == nil:
			err = r.add(token)
		}
		if err != nil {
			return nil, err
		}
	}
}

func (r *xmlReader) add(token xml.Token) error {
	switch token := token.(type) {
	case xml.StartElement:
		return r.start(&element{name: token.Name.Local, attrs: token.Attr, pos: r.pos})
	case xml.EndElement:
		r.open = r.open[:len(r.open)-1]
	case xml.CharData:
		if len(r.open) > 0 {
			parent := r.open[len(r.open)-1]
			parent.text = append(parent.text, token...)
		} else if strings.TrimSpace(string(token)) != "" {
			r.moveTo(len(r.content) - len(strings.TrimLeft(r.content[r.offset:], xmlSpace)))
			if r.root != nil {
				return errStrayText
			}
			r.preamble = cmp.Or(r.preamble, r.pos)
		}
	}
	return nil
}

func (r *xmlReader) start(e *element) error {
	r.elements++
	switch {
	case len(r.open) == maxDepth:
		return fmt.Errorf("elements are nested deeper than the limit of %d", maxDepth)
	case r.elements > maxElements:
		return fmt.Errorf("more elements than the limit of %d; split the file", maxElements)
	case len(r.open) > 0:
		parent := r.open[len(r.open)-1]
		parent.children = append(parent.children, e)
	case r.root != nil:
		return fmt.Errorf("<%s> follows the end of <%s>; a file has one top element", e.name, r.root.name)
	default:
		r.root = e
	}
	r.open = append(r.open, e)
	return nil
}

// moveTo advances the position to a later offset.
func (r *xmlReader) moveTo(offset int) {
	for _, c := range r.content[r.offset:offset] {
		r.pos.Column++
		if c == '\n' {
			r.pos.Line, r.pos.Column = r.pos.Line+1, 1
		}
	}
	r.offset = offset
}

// failedToken returns the current token, up to and including the character that
// the decoder stopped at.
func (r *xmlReader) failedToken() string {
	end := max(r.offset, r.end)
	for end < len(r.content) && r.content[end] >= 0x80 {
		end++
	}
	return r.content[r.offset:end]
}
