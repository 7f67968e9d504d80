package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/gogen"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

// language is what a run produces.
type language string

// The languages.
const (
	langGo     language = "go"
	langGoImpl language = "go-impl"
	langCheck  language = "check"
	langHash   language = "hash"
)

// job is one run of the compiler.
type job struct {
	language language
	roots    []hidl.Root
	names    []fqname.Name // packages, or single files of them
	outDir   string
}

// run does the job. It writes nothing unless every package is sound.
func (j job) run() error {
	loader := hidl.NewLoader(j.roots)
	err := j.compile(loader)
	loader.Diagnostics.Sort()
	printer := diag.Printer{Source: loader.Source, Color: diag.WantsColor(os.Stderr)}
	return errors.Join(err, printer.Print(os.Stderr, loader.Diagnostics))
}

func (j job) compile(loader *hidl.Loader) error {
	files, sound := j.load(loader)
	switch {
	case !sound:
		return gogen.ErrDiagnosed
	case j.language == langCheck:
		return nil
	case j.language == langHash:
		return j.printHashes(files)
	}
	out, err := gogen.NewOutput(j.outDir)
	if err != nil {
		return err
	}
	code, err := gogen.Generate(loader, out, j.names)
	if err != nil {
		return err
	}
	if j.language == langGoImpl {
		if err := j.scaffold(loader, out); err != nil {
			return err
		}
	}
	return out.Update(code)
}

// load returns the files that the names stand for.
func (j job) load(loader *hidl.Loader) (files []*hidl.File, sound bool) {
	sound = true
	for _, name := range j.names {
		switch pkg := loader.Package(name); {
		// Hashes are how current.txt is brought up to date, so it cannot hold them up.
		case pkg == nil, j.language != langHash && !loader.CheckFrozen(pkg):
			sound = false
		case name.Interface == "":
			files = append(files, pkg.Files...)
		default:
			files = append(files, loader.File(name))
		}
	}
	return files, sound && !slices.Contains(files, nil)
}

func (j job) printHashes(files []*hidl.File) error {
	for _, file := range files {
		if _, err := fmt.Fprintf(os.Stdout, "%x %s\n", file.Hash, file.Name); err != nil {
			return err
		}
	}
	return nil
}

func (j job) scaffold(loader *hidl.Loader, out gogen.Output) error {
	if slices.ContainsFunc(j.names, func(name fqname.Name) bool { return name.PackageName() != j.names[0].PackageName() }) {
		return errors.New("-L go-impl scaffolds one package at a time")
	}
	scaffold, err := gogen.NewScaffold(loader, out, j.roots, j.names)
	if err != nil {
		return err
	}
	err = out.Create(scaffold.Files, func(path string, kept bool) {
		if kept {
			fmt.Fprintln(os.Stdout, "kept", path, "as it is")
		} else {
			fmt.Fprintln(os.Stdout, "wrote", path)
		}
	})
	if err == nil {
		fmt.Fprintf(os.Stdout, "Fill in the methods, then:\n\tgo mod tidy\n\tgo test ./...\n\t%s\n\t%s\n", scaffold.Build, scaffold.Run)
	}
	return err
}
