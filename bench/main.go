// Command bench runs halinit and its peers side by side, and prints a table of
// ratios. "make bench" builds it, beside the programs that it runs.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"syscall"

	"github.com/halinit/halinit/bench/internal/harness"
)

// benchmark adds some rows to the table.
type benchmark struct {
	name string
	run  func(*harness.Run) error
}

func benchmarks() []benchmark {
	return slices.Concat(
		callBenchmarks(),
		authorBenchmarks(),
		instanceBenchmarks(),
		bootBenchmarks(),
	)
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench: ")
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	pattern := flag.String("run", "", "run only the benchmarks whose names match this `regexp`")
	list := flag.Bool("list", false, "print the benchmarks' names")
	rounds := flag.Int("rounds", 5, "measure this many times, and report the median")
	asJSON := flag.Bool("json", false, "print the rows as JSON")
	flag.Parse()
	selected, err := regexp.Compile(*pattern)
	if err != nil {
		return err
	}
	chosen := slices.DeleteFunc(benchmarks(), func(b benchmark) bool { return !selected.MatchString(b.name) })
	if len(chosen) == 0 || *rounds < 1 {
		return errors.New("nothing to run; try -list")
	}
	if *list {
		for _, b := range chosen {
			fmt.Println(b.name)
		}
		return nil
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	var table harness.Table
	var failures []error
	for _, b := range chosen {
		log.Println("running", b.name)
		if err := harness.Do(ctx, *rounds, &table, b.run); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", b.name, err))
		}
		if ctx.Err() != nil {
			break
		}
	}
	if *asJSON {
		return errors.Join(append(failures, table.WriteJSON(os.Stdout))...)
	}
	return errors.Join(append(failures, table.WriteMarkdown(os.Stdout))...)
}
