package check

import (
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/diag"
)

// dumpIndex lies at the top of a firmware dump, and lists what the device had. Hosts of dumps drop the large files.
const dumpIndex = "all_files.txt"

// incomplete is the cause for a file that the device is known to have.
func (c *checker) incomplete() *cause {
	return c.lack("/", codeAbsentPartition, "this copy lacks files that the device has, as dumps lack large ones; copy them from the device")
}

// wasLost reports whether a dump's index lists a file of that name which the dump does not have.
func (c *checker) wasLost(file string) bool {
	if !c.built {
		return false
	}
	if c.indexed == nil {
		c.indexed = map[string][]string{}
		for row := range strings.Lines(readRegular(rootfs.Root{}, filepath.Join(c.Root.Dir(), dumpIndex))) {
			listed := strings.TrimSpace(row[strings.LastIndexByte(row, '\t')+1:]) // A size may come first.
			c.indexed[path.Base(listed)] = append(c.indexed[path.Base(listed)], filepath.Join(c.Root.Dir(), listed))
		}
	}
	return slices.ContainsFunc(c.indexed[path.Base(file)], func(listed string) bool {
		_, err := os.Lstat(listed)
		return err != nil
	})
}

// isLinkAsText reports whether a file holds only a path, which is how some dumps keep a link.
func (c *checker) isLinkAsText(name string) bool {
	if info, err := os.Lstat(name); !c.built || err != nil || info.Size() > unix.PathMax {
		return false
	}
	text := readRegular(rootfs.Root{}, name)
	return strings.Contains(text, "/") && path.Ext(text) == path.Ext(name) && !strings.ContainsAny(text, " \n=<")
}

// excuseLinks hides what is wrong with the text of such files.
func (c *checker) excuseLinks() {
	c.list = slices.DeleteFunc(c.list, func(d diag.Diagnostic) bool {
		isLink := d.Line <= 1 && c.isLinkAsText(d.File)
		if isLink {
			c.hide(c.incomplete(), aboutLink, path.Base(d.File), d)
		}
		return isLink
	})
}

// lostLibraries returns those that Android's own services miss. No build of Android would link without them.
func (c *checker) lostLibraries(natives []native) map[string]bool {
	lost := map[string]bool{}
	for _, p := range natives {
		for _, problem := range p.Problems {
			if c.built && isStockService(p.service.Name) && topFolder(problem.NeededBy) == "/system" {
				lost[problem.Name] = true
			}
		}
	}
	return lost
}
