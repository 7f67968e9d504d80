// Package halgen runs the HIDL compiler: it loads what was asked for, and does
// with it what the chosen language says.
package halgen

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/gogen"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

// Language is what a run produces.
type Language string

// The languages.
const (
	Go     Language = "go"
	GoImpl Language = "go-impl"
	Check  Language = "check"
	Hash   Language = "hash"
)

// ErrDiagnosed means that the run failed, and has printed why.
var ErrDiagnosed = gogen.ErrDiagnosed

// Job is one run of the compiler.
type Job struct {
	Language Language
	Roots    []hidl.Root
	Names    []fqname.Name // packages, or single files of them
	OutDir   string

	Stdout, Stderr io.Writer
}

// Run does the job. It writes nothing unless every package is sound.
func (j Job) Run() error {
	loader := hidl.NewLoader(j.Roots)
	err := j.run(loader)
	loader.Diagnostics.Sort()
	printer := diag.Printer{Source: loader.Source, Color: diag.WantsColor(j.Stderr)}
	return errors.Join(err, printer.Print(j.Stderr, loader.Diagnostics))
}

func (j Job) run(loader *hidl.Loader) error {
	files, sound := j.load(loader)
	switch {
	case !sound:
		return ErrDiagnosed
	case j.Language == Check:
		return nil
	case j.Language == Hash:
		return j.printHashes(files)
	}
	out, err := gogen.NewOutput(j.OutDir)
	if err != nil {
		return err
	}
	code, err := gogen.Generate(loader, out, j.Names)
	if err != nil {
		return err
	}
	if j.Language == GoImpl {
		if err := j.scaffold(loader, out); err != nil {
			return err
		}
	}
	return out.Update(code)
}

// load returns the files that the names stand for.
func (j Job) load(loader *hidl.Loader) (files []*hidl.File, sound bool) {
	sound = true
	for _, name := range j.Names {
		switch pkg := loader.Package(name); {
		// Hashes are how current.txt is brought up to date, so it cannot hold them up.
		case pkg == nil, j.Language != Hash && !loader.CheckFrozen(pkg):
			sound = false
		case name.Interface == "":
			files = append(files, pkg.Files...)
		default:
			files = append(files, loader.File(name))
		}
	}
	return files, sound && !slices.Contains(files, nil)
}

func (j Job) printHashes(files []*hidl.File) error {
	for _, file := range files {
		if _, err := fmt.Fprintf(j.Stdout, "%x %s\n", file.Hash, file.Name); err != nil {
			return err
		}
	}
	return nil
}

func (j Job) scaffold(loader *hidl.Loader, out gogen.Output) error {
	if slices.ContainsFunc(j.Names, func(name fqname.Name) bool { return name.PackageName() != j.Names[0].PackageName() }) {
		return errors.New("-L go-impl scaffolds one package at a time")
	}
	scaffold, err := gogen.NewScaffold(loader, out, j.Roots, j.Names)
	if err != nil {
		return err
	}
	err = out.Create(scaffold.Files, func(path string, kept bool) {
		if kept {
			fmt.Fprintln(j.Stdout, "kept", path, "as it is")
		} else {
			fmt.Fprintln(j.Stdout, "wrote", path)
		}
	})
	if err == nil {
		fmt.Fprintf(j.Stdout, "Fill in the methods, then:\n\tgo mod tidy\n\t%s\n\t%s\n", scaffold.Build, scaffold.Run)
	}
	return err
}
