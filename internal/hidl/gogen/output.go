package gogen

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"
)

// Output is the folder that code is written below.
type Output struct {
	Dir string
	// ImportPath is that of Dir, or empty if it lies in no Go module.
	ImportPath string
}

// NewOutput finds the module that dir lies in. The folder need not exist yet.
func NewOutput(dir string) (Output, error) {
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return Output{}, err
	}
	for top := absolute; ; top = filepath.Dir(top) {
		text, err := os.ReadFile(filepath.Join(top, "go.mod"))
		switch {
		case err == nil && modfile.ModulePath(text) != "":
			return Output{Dir: dir, ImportPath: path.Join(modfile.ModulePath(text), strings.TrimPrefix(absolute, top))}, nil
		case err != nil && !errors.Is(err, fs.ErrNotExist):
			return Output{}, err
		case top == "/":
			return Output{Dir: dir}, nil
		}
	}
}

// Update writes generated files, and removes those of .hal files that are gone
// from the same packages. It touches no file that halgen did not write.
func (o Output) Update(files Files) error {
	folders := map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		folders[path.Dir(name)] = true
		target := filepath.Join(o.Dir, name)
		old, err := os.ReadFile(target)
		switch {
		case bytes.Equal(old, files[name]):
			continue
		case err == nil && len(old) > 0 && !bytes.HasPrefix(old, []byte(generatedMark)):
			return fmt.Errorf("%s was not written by halgen; move it out of the way", target)
		}
		if err := writeFile(target, files[name]); err != nil {
			return err
		}
	}
	for folder := range folders {
		if err := o.removeStale(folder, files); err != nil {
			return err
		}
	}
	return nil
}

func (o Output) removeStale(folder string, current Files) error {
	entries, err := os.ReadDir(filepath.Join(o.Dir, folder))
	for _, entry := range entries {
		name := path.Join(folder, entry.Name())
		if current[name] != nil || !strings.HasSuffix(name, generatedSuffix) {
			continue
		}
		if old, _ := os.ReadFile(filepath.Join(o.Dir, name)); bytes.HasPrefix(old, []byte(generatedMark)) {
			err = errors.Join(err, os.Remove(filepath.Join(o.Dir, name)))
		}
	}
	return err
}

// Create writes files that are the author's from then on. It keeps any that
// exist already, and calls report for each file.
func (o Output) Create(files Files, report func(path string, kept bool)) error {
	for _, name := range slices.Sorted(maps.Keys(files)) {
		target := filepath.Join(o.Dir, name)
		_, err := os.Lstat(target)
		kept := err == nil
		if !kept {
			if err := writeFile(target, files[name]); err != nil {
				return err
			}
		}
		report(target, kept)
	}
	return nil
}

func writeFile(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return os.WriteFile(path, content, 0o666)
}
