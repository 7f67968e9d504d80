package vintf

import (
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/textfile"
)

// Major versions of the manifest format.
const (
	inetSchema      = 5 // an AIDL entry's other transports are no longer ignored
	strictSchema    = 6 // repeated instances and entries without any are errors
	android14Schema = 7 // the newest that Android 14.0 reads
	newestSchema    = 9
)

// The values of a manifest's type attribute.
const (
	device    = "device"
	framework = "framework"
)

// level is an Android compatibility level, such as a manifest's target-level.
type level int

const noLevel level = -1

// document is one file.
type document struct {
	pos    diag.Position
	kind   string // device or framework
	strict bool
	level  level
	hals   *table
}

// CheckFile reports the problems of one manifest or fragment, taken alone.
func CheckFile(name string, content []byte) Problems {
	var problems Problems
	parse(name, content, &problems)
	problems.sort()
	return problems
}

func (p *Problems) sort() {
	p.Diagnostics.Sort()
	p.Android.Sort()
}

// parse reports all that is wrong with a file, and returns nil if any of it is an error.
func parse(name string, content []byte, problems *Problems) *document {
	text, err := textfile.Decode(content)
	if err != nil {
		problems.Diagnostics.Errorf(diag.Position{File: name}, "manifest-unreadable", "%v", err)
		return nil
	}
	if text.Encoding == textfile.UTF16 {
		problems.Android.Errorf(diag.Position{File: name}, "android-manifest-encoding",
			"Android cannot read a manifest in UTF-16; save it as UTF-8")
	}
	root := readXML(name, text.Content, &problems.Diagnostics)
	if root == nil {
		return nil
	}
	p := parser{android: &problems.Android}
	doc := p.manifest(root)
	problems.Diagnostics = append(problems.Diagnostics, p.List...)
	if p.HasErrors() {
		return nil
	}
	return doc
}

// parser gives meaning to the elements of one file.
type parser struct {
	diag.List
	android   *diag.List
	schema    uint32
	instances int
}

func (p *parser) manifest(e *element) *document {
	if e.name != "manifest" {
		p.Errorf(e.pos, "manifest-syntax", "expected <manifest>, found <%s>", e.name)
		return nil
	}
	p.expect(e, "version type target-level", "hal sepolicy kernel xmlfile vndk vendor-ndk system-sdk")
	p.schema = p.schemaVersion(e)
	doc := &document{
		pos:    e.pos,
		kind:   p.choice(e, "type", "", device, framework),
		strict: p.schema >= strictSchema,
		level:  p.level(e, "target-level"),
		hals:   newTable(),
	}
	if _, ok := e.attr("type"); !ok {
		p.Errorf(e.pos, "manifest-missing", `<manifest> has no type; add type="device"`)
	}
	for _, child := range e.all("hal") {
		before := len(p.List)
		if entry := p.hal(child); !p.List[before:].HasErrors() {
			doc.hals.addEntry(entry, doc.strict, &p.List)
		}
	}
	return doc
}

func (p *parser) schemaVersion(e *element) uint32 {
	text, ok := e.attr("version")
	version, err := fqname.ParseVersion(text)
	switch {
	case !ok:
		p.Errorf(e.pos, "manifest-missing", `<manifest> has no version; add version="1.0"`)
	case err != nil:
		p.badValue(e, text, err.Error())
	case version.Compare(fqname.Version{Major: newestSchema}) > 0:
		p.Errorf(e.pos, "manifest-value", "manifest version %s is newer than %d.0, the newest known; "+
			"this is the version of the file format, not of a HAL", version, newestSchema)
		return 0
	case version.Compare(fqname.Version{Major: android14Schema}) > 0:
		p.android.Warnf(e.pos, "manifest-value", "Android 14.0 and earlier refuse a manifest of version %s; "+
			"lower it, unless the file is for a later release", version)
	}
	return version.Major
}

// expect warns of attributes and children that mean nothing in e. Android skips
// them in silence, so a misspelt one quietly undeclares a HAL.
func (p *parser) expect(e *element, attrs, children string) {
	for _, attr := range e.attrs {
		name := attr.Name.Local
		if attr.Name.Space == "" && name != "xmlns" && !slices.Contains(strings.Fields(attrs), name) {
			p.Warnf(e.pos, "manifest-ignored", "<%s> has no attribute %q, so it is ignored%s",
				e.name, name, suggest.Hint(name, strings.FieldsSeq(attrs)))
		}
	}
	known := strings.Fields(children)
	for _, child := range e.children {
		if !slices.Contains(known, child.name) {
			p.Warnf(child.pos, "manifest-ignored", "<%s> means nothing inside <%s>, so it is ignored%s",
				child.name, e.name, suggest.Hint(child.name, slices.Values(known)))
		}
	}
}

// only returns the child of which e should have one, or nil.
func (p *parser) only(e *element, name string) *element {
	children := e.all(name)
	if len(children) == 0 {
		return nil
	}
	for _, extra := range children[1:] {
		p.Warnf(extra.pos, "manifest-ignored", "only the first <%s> in <%s> counts, so this one is ignored", name, e.name)
	}
	return children[0]
}

// text returns the content of an element that holds one value.
func (p *parser) text(e *element) string {
	text := strings.Trim(string(e.text), xmlSpace)
	if len(text) != len(e.text) {
		p.android.Errorf(e.pos, "android-manifest-space",
			"Android takes the white space around %q as part of the value; remove it", text)
	}
	return text
}

// choice returns an attribute that must be one of the allowed words.
func (p *parser) choice(e *element, name, fallback string, allowed ...string) string {
	value, ok := e.attr(name)
	if ok && p.oneOf(e, name, value, allowed...) {
		return value
	}
	return fallback
}

func (p *parser) oneOf(e *element, what, value string, allowed ...string) bool {
	if slices.Contains(allowed, value) {
		return true
	}
	p.badValue(e, value, what+" "+strconv.Quote(value)+" is not one of "+strings.Join(allowed, ", ")+
		suggest.Hint(value, slices.Values(allowed)))
	return false
}

func (p *parser) level(e *element, name string) level {
	text, _ := e.attr(name)
	switch text {
	case "":
		return noLevel
	case "legacy":
		return 0
	}
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		p.badValue(e, text, name+" "+strconv.Quote(text)+` is not a whole number or "legacy"`)
		return noLevel
	}
	return level(n)
}

// badValue reports a value that did not parse. An odd character in it is the likelier cause.
func (p *parser) badValue(e *element, value, message string) {
	if oddity, ok := textfile.FindOddity(value); ok {
		message = strconv.Quote(value) + " has " + oddity.String()
	}
	p.Errorf(e.pos, "manifest-value", "%s", message)
}
