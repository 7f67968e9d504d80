package manual

import (
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
)

var (
	codeSpan    = regexp.MustCompile("`[^`\n]*`")
	link        = regexp.MustCompile(`\]\(([^)\s]*)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

// LinkFaults follows every link from the README.md of tree. It describes those that
// lead to no page of the manual or to no heading, and the pages that none leads to.
func LinkFaults(tree fs.FS) ([]string, error) {
	pages, err := readProse(tree)
	if err != nil {
		return nil, err
	}
	var faults []string
	reached := []string{"README.md"}
	for i := 0; i < len(reached); i++ {
		from := reached[i]
		for _, match := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(pages[from], ""), -1) {
			if strings.HasPrefix(match[1], "https://") {
				continue
			}
			to := from
			file, anchor, anchored := strings.Cut(match[1], "#")
			if file != "" {
				to = path.Join(path.Dir(from), file)
			}
			prose, exists := pages[to]
			if !exists || anchored && !slices.Contains(anchors(prose), anchor) {
				faults = append(faults, fmt.Sprintf("%s: the link to %s is dead", from, match[1]))
			}
			if exists && !slices.Contains(reached, to) {
				reached = append(reached, to)
			}
		}
	}
	for page := range pages {
		if !slices.Contains(reached, page) {
			faults = append(faults, page+": no link leads here")
		}
	}
	slices.Sort(faults)
	return faults, nil
}

// Pages names the pages of the manual in tree.
func Pages(tree fs.FS) ([]string, error) {
	pages := []string{"README.md"}
	err := fs.WalkDir(tree, "docs", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".md" {
			pages = append(pages, name)
		}
		return err
	})
	return pages, err
}

// readProse returns each page without its code blocks.
func readProse(tree fs.FS) (map[string]string, error) {
	names, err := Pages(tree)
	if err != nil {
		return nil, err
	}
	pages := map[string]string{}
	for _, name := range names {
		text, err := fs.ReadFile(tree, name)
		if err != nil {
			return nil, err
		}
		pages[name] = codeBlock.ReplaceAllString(string(text), "")
	}
	return pages, nil
}

// anchors returns the names that GitHub gives to a page's headings.
func anchors(prose string) []string {
	var names []string
	for _, match := range heading.FindAllStringSubmatch(prose, -1) {
		names = append(names, strings.ReplaceAll(strings.ToLower(punctuation.ReplaceAllString(match[1], "")), " ", "-"))
	}
	return names
}
