package check

import (
	"os"
	"path"
	"strings"

	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/textfile"
)

// sources has the text of the files that findings are about, by the names in their positions.
type sources struct {
	root  rootfs.Root
	known map[string]*source
}

type source struct {
	text     string
	lines    []string // nil until needed
	sections []string // likewise: the header above each line
}

func (s *sources) add(name, text string) { s.known[name] = &source{text: text} }

// addInputs adds the files that were loaded, so that their comments are read even if nothing is wrong with them.
func (s *sources) addInputs(in *inputs.Inputs) {
	for _, file := range in.Config.Files {
		if file.Name != rcload.EmbeddedName {
			s.add(file.Name, file.Text)
		}
	}
	for _, name := range in.Manifest.Files() {
		s.get(name)
	}
	for _, d := range in.Diagnostics {
		s.get(d.File)
	}
	for _, partition := range partitions {
		for _, name := range []string{"build.prop", "default.prop", "etc/build.prop"} {
			if !s.root.IsReal() {
				s.get(s.root.Path(path.Join(partition, name)))
			}
		}
	}
}

// get reads a file again if need be. One that cannot be read is empty.
func (s *sources) get(name string) *source {
	if s.known[name] == nil {
		root, file := rootfs.Root{}, name
		if info, err := os.Lstat(name); !s.root.IsReal() && (err != nil || !info.Mode().IsRegular()) {
			root, file = s.root, strings.TrimPrefix(name, s.root.Dir()) // Links lead below the root.
		}
		s.add(name, readRegular(root, file))
	}
	return s.known[name]
}

func readRegular(root rootfs.Root, name string) string {
	if info, err := root.Stat(name); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := root.Open(name)
	if err != nil {
		return ""
	}
	defer file.Close()
	text, _ := textfile.Read(file) // A finding stands without its source line.
	return text.Content
}

// line returns the line with that number, or "".
func (s *source) line(number int) string {
	if s.lines == nil {
		s.lines = strings.Split(s.text, "\n")
	}
	if number < 1 || number > len(s.lines) {
		return ""
	}
	return s.lines[number-1]
}

// section returns "service NAME" or "on TRIGGER" for the section that a line is in, or "".
func (s *source) section(number int) string {
	if s.line(number) == "" {
		return ""
	}
	if s.sections == nil {
		header := ""
		for _, line := range s.lines {
			switch words := wordsOf(line); {
			case len(words) < 2:
			case words[0] == "service":
				header = words[0] + " " + words[1]
			case words[0] == "on":
				header = strings.Join(words, " ")
			case words[0] == "import":
				header = ""
			}
			s.sections = append(s.sections, header)
		}
	}
	return s.sections[number-1]
}

// wordsOf returns what a line has before any comment, which is all that its layout leaves alone.
func wordsOf(line string) []string {
	words := strings.Fields(line)
	for i, word := range words {
		if word[0] == '#' {
			return words[:i]
		}
	}
	return words
}
