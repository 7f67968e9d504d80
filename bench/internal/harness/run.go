// Package harness is what the benchmarks share: scratch folders, child processes,
// their use of CPU and memory, and the table of results.
package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// Run is a scope of measurement. Its processes are stopped, and its folder is
// removed, when it ends.
type Run struct {
	context.Context
	*Table
	// Rounds is how many times to measure.
	Rounds int
	// Dir is an empty folder.
	Dir string

	programs  string
	processes []*Process
}

// Do calls f in a new scope.
func Do(ctx context.Context, rounds int, table *Table, f func(*Run) error) (err error) {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return err
	}
	r := &Run{Context: ctx, Table: table, Rounds: rounds, Dir: dir, programs: filepath.Dir(self)}
	defer func() {
		for _, p := range slices.Backward(r.processes) {
			p.Stop()
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}()
	return f(r)
}

// Program returns the path of halinit, or of a program from bench/cmd.
func (r *Run) Program(name string) string { return filepath.Join(r.programs, name) }

// Tool returns the path of a peer that a Debian package provides.
func Tool(name, debianPackage string) (string, error) {
	path, err := exec.LookPath(name)
	if err != nil {
		return "", fmt.Errorf("needs %s (Debian package %s)", name, debianPackage)
	}
	return path, nil
}

// SideBySide takes each measurement in turn, each in a scope of its own, for
// r.Rounds rounds, so that a drift in the machine's speed touches all alike. It
// returns the results of each.
func SideBySide[T any](r *Run, measurements ...func(*Run) (T, error)) ([][]T, error) {
	results := make([][]T, len(measurements))
	for range r.Rounds {
		for i, measure := range measurements {
			err := Do(r, r.Rounds, r.Table, func(r *Run) error {
				result, err := measure(r)
				results[i] = append(results[i], result)
				return err
			})
			if err != nil {
				return nil, err
			}
		}
	}
	return results, nil
}

// Median returns the median of one figure among the results.
func Median[T any, F cmp.Ordered](results []T, figure func(T) F) F {
	figures := make([]F, len(results))
	for i, result := range results {
		figures[i] = figure(result)
	}
	slices.Sort(figures)
	return figures[len(figures)/2]
}
