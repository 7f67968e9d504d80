package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/hidl/call"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/instance/lshal"
)

type callCommand struct {
	roots         rootsFlag
	timeout, wait time.Duration
}

func newCallCommand() *cobra.Command {
	var c callCommand
	cmd := &cobra.Command{
		Use:   "call [-r PREFIX:DIR]... [--timeout 30s] [--wait DURATION] FQNAME[/INSTANCE] [METHOD [JSON]...]",
		Short: "Call a method of a HAL, and print its results as JSON",
		Long: `Call a method of a HAL, starting it if it is lazy, and print the results as a JSON object.
With no method, list the methods. "debug [OPTION]..." prints what the HAL says of its state.

Each argument is JSON, though a string or the name of an enum's value needs no
quotes. For a callback, "print" passes an object that prints the calls it gets.
A server built with halgen describes its own methods. For any other, name the
folder of its .hal files with -r. After --, no word is taken for a flag.`,
		Example: `  halinit call android.hardware.ir@1.0::IConsumerIr/default transmit 38000 '[9000,4500]'
  halinit call android.hardware.usb@1.0::IUsb setCallback print --wait 1m`,
		DisableFlagsInUseLine: true,
		ValidArgsFunction:     c.complete,
		RunE:                  c.run,
	}
	c.roots.addTo(cmd)
	cmd.Flags().DurationVar(&c.timeout, "timeout", 30*time.Second, "give up after this long")
	cmd.Flags().DurationVar(&c.wait, "wait", 0, "after the call, go on printing callbacks for this long")
	cmd.Flags().SetInterspersed(false)
	return cmd
}

func (c *callCommand) run(cmd *cobra.Command, args []string) error {
	request, err := c.parse(cmd.Flags(), args)
	if errors.Is(err, pflag.ErrHelp) {
		return cmd.Help()
	}
	if err != nil {
		return usageError{err}
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), c.timeout)
	defer cancel()
	out := &lockedWriter{w: cmd.OutOrStdout()}
	if options, ok := request.DebugOptions(); ok {
		return lshal.Debug(ctx, cmd.OutOrStdout(), request.Instance, options)
	}
	if request.Method == "" {
		iface, err := request.Interface(ctx)
		if err == nil {
			_, err = io.WriteString(out, strings.Join(append(call.Signatures(iface), ""), "\n"))
		}
		return err
	}

	var kept []*hwbinder.Binder // The process's end releases them.
	request.Keep = func(object *hwbinder.Binder) { kept = append(kept, object) }
	request.Print = func(heard dynamic.Call) { _, _ = out.Write(heard.AppendJSON(nil)) } // The HAL is not to blame.
	results, err := request.Do(ctx)
	if errors.As(err, new(call.UsageError)) {
		return usageError{err}
	}
	if err == nil {
		_, err = fmt.Fprintf(out, "%s\n", results)
	}
	if err != nil || c.wait == 0 {
		return err
	}
	died := make(chan struct{})
	kept[0].OnDeath(func() { close(died) })
	defer runtime.KeepAlive(kept)
	select {
	case <-time.After(c.wait):
		return nil
	case <-died:
		return fmt.Errorf("%s has died", request.Instance)
	}
}

// lockedWriter keeps whole the lines that handlers print.
type lockedWriter struct {
	mu sync.Mutex
	w  io.Writer
}

func (l *lockedWriter) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.w.Write(line)
}

func (c *callCommand) complete(cmd *cobra.Command, args []string, word string) (methods []string, _ cobra.ShellCompDirective) {
	if len(args) == 0 {
		return completeHAL(cmd, args, word)
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
	defer cancel()
	if request, err := c.parse(cmd.Flags(), args); err == nil && request.Method == "" {
		if iface, err := request.Interface(ctx); err == nil {
			for _, method := range iface.AllMethods() {
				if strings.HasPrefix(method.Name, word) && !method.InProcessOnly() {
					methods = append(methods, cobra.CompletionWithDesc(method.Name, method.Signature()))
				}
			}
		}
	}
	return methods, cobra.ShellCompDirectiveNoFileComp
}

// lateFlag matches the command's flags. Its group is a value in the same word.
const lateFlag = `^(?:-r|--package-root|--timeout|--wait)(=.*|[\w.]+:.+)?$`

// takeLateFlags parses the flags that follow the first word, which cobra was told
// to leave because it would take a negative number for one. It returns the other words.
func takeLateFlags(flags *pflag.FlagSet, args []string) (words []string, err error) {
	if flags.ArgsLenAtDash() == 0 {
		return args, nil
	}
	pattern := regexp.MustCompile(lateFlag)
	for len(args) > 0 && err == nil {
		length := 1
		switch match := pattern.FindStringSubmatch(args[0]); {
		case args[0] == "--":
			return append(words, args[1:]...), nil
		case (args[0] == "--help" || args[0] == "-h") && !slices.Contains(words, "debug"): // debug's options are the HAL's.
			return nil, pflag.ErrHelp
		case match == nil:
			words = append(words, args[0])
		case match[1] == "":
			length = min(2, len(args))
			fallthrough
		default:
			err = flags.Parse(args[:length])
		}
		args = args[length:]
	}
	return words, err
}

func (c *callCommand) parse(flags *pflag.FlagSet, args []string) (call.Request, error) {
	request := call.Request{Get: hal.Get}
	words, err := takeLateFlags(flags, args)
	switch {
	case err != nil:
		return request, err
	case len(words) == 0:
		return request, errors.New("name a HAL")
	case c.timeout <= 0:
		return request, errors.New("--timeout must be longer than 0")
	case c.wait < 0:
		return request, errors.New("--wait cannot be negative")
	case len(words) > 1:
		request.Method, request.Args = words[1], words[2:]
	}
	if request.Roots, err = c.roots.parse(); err == nil {
		request.Instance, err = parseHALName(words[0])
	}
	return request, err
}
