package lsp

import (
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/textfile"
)

// file is one version of a file, from the disk or from the editor. What is
// derived from it is worked out at first use, and kept.
type file struct {
	path string
	uri  protocol.DocumentUri
	// version is the editor's. It is nil for a file that is not open.
	version *protocol.Integer
	// info is nil for a file that has never been saved.
	info fs.FileInfo
	raw  []byte

	cachedText   *text
	cachedSyntax *syntax
	scripts      map[string]*rcload.Script // by the name that the loader found it under
}

func (f *file) isOpen() bool { return f.version != nil }

// isScript leaves out ueventd's files, which end in .rc but are in another language.
func (f *file) isScript() bool {
	name := filepath.Base(f.path)
	return !isProp(name) && !strings.HasPrefix(name, "ueventd") && (f.isOpen() || hasScriptName(name))
}

// looksLikeOurs tells a script from other programs' files, such as Windows resources or Nomad's jobs.
func (f *file) looksLikeOurs() bool {
	return slices.ContainsFunc(f.syntax().outline, func(section entry) bool {
		return section.role == roleEvent || section.role == roleImport || section.role == roleService && section.rest != "" ||
			section.name == "policy" && slices.ContainsFunc(section.children, func(rule entry) bool { return rule.name == "allow" || rule.name == "deny" })
	})
}

func hasScriptName(name string) bool {
	return filepath.Ext(name) == ".rc" || filepath.Ext(name) == ".hcl"
}

func (f *file) text() *text {
	if f.cachedText == nil {
		raw := string(f.raw)
		if !f.isOpen() { // An editor would decode it on opening it.
			decoded, _ := textfile.Decode(f.raw) // What is no text has no words.
			raw = decoded.Content
		}
		f.cachedText = newText(raw)
	}
	return f.cachedText
}

func (f *file) syntax() *syntax {
	if f.cachedSyntax == nil {
		f.cachedSyntax = new(syntax)
		if f.isScript() || isProp(f.path) {
			f.cachedSyntax = readSyntax(f.path, f.text().content)
		}
	}
	return f.cachedSyntax
}

func (f *file) script(name string) *rcload.Script {
	if f.scripts[name] == nil {
		if f.scripts == nil {
			f.scripts = map[string]*rcload.Script{}
		}
		f.scripts[name] = rcload.ParseScript(name, f.raw)
	}
	return f.scripts[name]
}

func (f *file) location(s span) protocol.Location {
	return protocol.Location{URI: f.uri, Range: f.text().rangeOf(s)}
}

// readFile returns the file that the disk has at path, or nil. That is old itself if it has not changed.
func readFile(path string, old *file) *file {
	info, err := os.Stat(path)
	switch {
	case err != nil || !info.Mode().IsRegular():
		return nil
	case old != nil && !old.isOpen() && os.SameFile(old.info, info) && old.info.ModTime().Equal(info.ModTime()) && old.info.Size() == info.Size():
		return old
	}
	raw, err := textfile.ReadRawFile(path)
	if err != nil {
		return nil
	}
	return &file{path: path, uri: uriOf(path), info: info, raw: raw}
}

// inode tells files apart, whatever links lead to them.
type inode struct{ device, number uint64 }

func inodeOf(info fs.FileInfo) (inode, bool) {
	if info != nil {
		if stat, ok := info.Sys().(*syscall.Stat_t); ok {
			return inode{stat.Dev, stat.Ino}, true
		}
	}
	return inode{}, false
}

func uriOf(path string) protocol.DocumentUri { return (&url.URL{Scheme: "file", Path: path}).String() }

// pathOf returns the path of a file's URI. Any other URI, such as that of a
// buffer with no name, stands for itself, and is no absolute path.
func pathOf(uri protocol.DocumentUri) string {
	if u, err := url.Parse(uri); err == nil && u.Scheme == "file" && filepath.IsAbs(u.Path) {
		return filepath.Clean(u.Path)
	}
	return uri
}
