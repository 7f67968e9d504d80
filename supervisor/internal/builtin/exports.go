package builtin

import (
	"context"
	"fmt"
	"iter"
	"os"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/textfile"
)

func (r *Runner) setrlimit(_ context.Context, args []string) error {
	limit, _ := keyword.ParseRlimit(args)
	return r.SetRlimit(limit)
}

// loadExports lets a bad line cost that line alone.
func (r *Runner) loadExports(ctx context.Context, args []string) error {
	text, err := r.readText(ctx, args[0])
	if err != nil {
		return err
	}
	var errs []error
	for number, fields := range records(text) {
		if len(fields) != 3 || fields[0] != "export" {
			err = fmt.Errorf(`expected "export NAME VALUE", found %+q`, strings.Join(fields, " "))
		} else {
			err = r.Export(fields[1], fields[2])
		}
		if err != nil && len(errs) < maxLineErrors {
			errs = append(errs, fmt.Errorf("%s:%d: %w", r.Root.Path(args[0]), number, err))
		}
	}
	return joinErrors(errs)
}

// maxLineErrors is how many of a file's bad lines are named.
const maxLineErrors = 10

func (r *Runner) readText(ctx context.Context, path string) (string, error) {
	file, err := r.open(ctx, path, os.O_RDONLY)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := textfile.Read(file)
	if err != nil {
		return "", fmt.Errorf("%s: %w", file.Name(), err)
	}
	return text.Content, nil
}

// records yields the number and the fields of each line that is neither blank nor a comment.
func records(text string) iter.Seq2[int, []string] {
	return func(yield func(int, []string) bool) {
		number := 0
		for line := range strings.Lines(text) {
			number++
			if fields := strings.Fields(line); len(fields) > 0 && fields[0][0] != '#' && !yield(number, fields) {
				return
			}
		}
	}
}
