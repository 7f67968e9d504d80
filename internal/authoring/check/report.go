package check

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
)

// Report is the outcome of a check, ready to print.
type Report struct {
	List diag.List

	root   rootfs.Root
	prefix string // of the files below root
}

// NewReport names the files below root as the user named the root itself.
func NewReport(list diag.List, root rootfs.Root, asTyped string) Report {
	r := Report{List: list, root: root}
	if root.IsReal() {
		return r
	}
	r.prefix = strings.TrimPrefix(strings.TrimSuffix(filepath.Clean(asTyped), "/")+"/", "./")
	if absolute := root.Dir() + "/"; !filepath.IsAbs(asTyped) {
		for i, d := range list {
			if below, found := strings.CutPrefix(d.File, absolute); found {
				list[i].File = r.prefix + below
			}
			list[i].Message = strings.ReplaceAll(d.Message, " "+absolute, " "+r.prefix)
		}
	}
	return r
}

// Print writes each diagnostic with its source line, and then their count.
func (r Report) Print(w io.Writer) error {
	if len(r.List) == 0 {
		return nil
	}
	if err := (diag.Printer{Source: r.source, Color: diag.WantsColor(w)}).Print(w, r.List); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "%s, %s\n", count(r.List, diag.Error), count(r.List, diag.Warning))
	return err
}

func count(list diag.List, severity diag.Severity) string {
	if n := list.Count(severity); n != 1 {
		return fmt.Sprintf("%d %ss", n, severity)
	}
	return "1 " + string(severity)
}

// source reads a file again, following symlinks as the loader did.
func (r Report) source(name string) string {
	if below, found := strings.CutPrefix(name, r.prefix); found && !r.root.IsReal() {
		if text := readRegular(r.root, below); text != "" {
			return text
		}
	}
	return readRegular(rootfs.Root{}, name)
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
	text, _ := textfile.Read(file) // The diagnostic stands without its source line.
	return text.Content
}
