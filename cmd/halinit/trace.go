package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/tap"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/trace"
	"github.com/halinit/halinit/internal/instance/lshal"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
)

// lastLinesTimeout is how long an interrupted trace waits for its output to be read.
const lastLinesTimeout = 5 * time.Second

func newTraceCommand() *cobra.Command {
	var roots rootsFlag
	var options trace.Options
	cmd := &cobra.Command{
		Use:   "trace [--json] [-r PREFIX:DIR]... [FQNAME[/INSTANCE]]...",
		Short: "Print the calls to HALs and their callbacks, as they happen",
		Long: `Print the calls to HALs, their sessions and their callbacks, until interrupted.
Each line has the time, the pids of the caller and the server, the method, its
arguments and results, and how long it took. For root and halinit's own user.

A server built with halgen describes its own methods. For any other, name the
folder of its .hal files with -r, or its calls are printed as bytes.`,
		Example:               "  halinit trace --json android.hardware.ir@1.0::IConsumerIr > calls.jsonl",
		DisableFlagsInUseLine: true,
		ValidArgsFunction:     completeHAL,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			for _, arg := range args {
				name, err := fqname.Parse(arg)
				if err != nil {
					return usageError{err}
				}
				options.Names = append(options.Names, name)
			}
			if options.Roots, err = roots.parse(); err != nil {
				return err
			}
			options.Warn = func(text string) { fmt.Fprintln(cmd.ErrOrStderr(), "halinit:", text) }
			return runTrace(cmd, options)
		},
	}
	roots.addTo(cmd)
	cmd.Flags().BoolVar(&options.JSON, "json", false, "print one JSON object a line, which mock --replies reads")
	return cmd
}

// doubtAbout says so if a name may be a slip. Callbacks and sessions are not listed, so
// any interface of a listed package will do.
func doubtAbout(name fqname.Name, hals []lshal.HAL) string {
	var known []string
	for _, h := range hals {
		listed, _ := fqname.ParseInstance(h.Name) // It then matches nothing.
		if name.Instance == "" {
			listed.Interface, listed.Instance = name.Interface, ""
		}
		known = append(known, listed.String())
	}
	if _, builtIn := hidl.BuiltInName(name); builtIn || len(hals) == 0 || slices.Contains(known, name.String()) {
		return ""
	}
	return fmt.Sprintf("%s is neither declared nor running so far%s", name, suggest.Hint(name.String(), slices.Values(known)))
}

func runTrace(cmd *cobra.Command, options trace.Options) error {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := rundir.Find()
	if err != nil {
		return err
	}
	listener, err := tap.Listen(dir)
	if err != nil {
		return err
	}
	conn, err := hwbinder.Open(ctx, hwbinder.Options{RuntimeDir: string(dir)}) // only to learn of halinit's end
	if err != nil {
		listener.Close()
		return err
	}
	defer conn.Close()
	hals, _ := lshal.List(ctx) // Without them it only cannot warn.
	for _, name := range options.Names {
		if doubt := doubtAbout(name, hals); doubt != "" {
			options.Warn(doubt)
		}
	}
	options.Warn("tracing until interrupted")

	done := make(chan error, 1)
	go func() {
		err := trace.Run(ctx, listener, cmd.OutOrStdout(), options)
		listener.Close()
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	case <-conn.Done():
	}
	stop()
	select {
	case err := <-done:
		return err
	case <-time.After(lastLinesTimeout):
		time.AfterFunc(time.Second, func() { os.Exit(1) }) // The error may be bound for the same pipe.
		return errors.New("cannot print the last calls: the output is not being read")
	}
}
