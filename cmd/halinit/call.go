package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/call"
)

func newCallCommand() *cobra.Command {
	var roots []string
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "call [-r PREFIX:DIR]... [--timeout 30s] FQNAME[/INSTANCE] METHOD [JSON]...",
		Short: "Call a method of a HAL, and print its results as JSON",
		Long: `Call a method of a HAL, starting it if it is lazy, and print the results as a JSON object.

Each argument is JSON, though a string or the name of an enum's value needs no
quotes. A server built with halgen describes its own methods. For any other,
name the folder of its .hal files with -r. After --, no word is taken for a flag.`,
		Example:               "  halinit call android.hardware.ir@1.0::IConsumerIr/default transmit 38000 '[9000,4500]'",
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			request, err := parseCall(cmd.Flags(), args)
			if err == nil {
				request.Roots, err = hidl.ParseRoots(roots)
			}
			if err == nil && timeout <= 0 {
				err = errors.New("--timeout must be longer than 0")
			}
			if err != nil {
				return usageError{err}
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
			defer cancel()
			results, err := request.Do(ctx)
			if errors.As(err, new(call.UsageError)) {
				return usageError{err}
			}
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", results)
			}
			return err
		},
	}
	cmd.Flags().StringArrayVarP(&roots, "package-root", "r", nil, "a `PREFIX:DIR`, where DIR/foo/1.0 holds the package PREFIX.foo@1.0")
	cmd.Flags().DurationVar(&timeout, "timeout", 30*time.Second, "give up after this long")
	cmd.Flags().SetInterspersed(false)
	return cmd
}

// lateFlag matches the command's flags. Its group is a value in the same word.
var lateFlag = regexp.MustCompile(`^(?:-r|--package-root|--timeout)(=.*|[\w.]+:.+)?$`)

// takeLateFlags parses the flags that follow the first word, which cobra was told
// to leave because it would take a negative number for one. It returns the other words.
func takeLateFlags(flags *pflag.FlagSet, args []string) (words []string, err error) {
	if flags.ArgsLenAtDash() == 0 {
		return args, nil
	}
	for len(args) > 0 && err == nil {
		length := 1
		switch match := lateFlag.FindStringSubmatch(args[0]); {
		case args[0] == "--":
			return append(words, args[1:]...), nil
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

func parseCall(flags *pflag.FlagSet, args []string) (call.Request, error) {
	words, err := takeLateFlags(flags, args)
	if err != nil {
		return call.Request{}, err
	}
	if len(words) < 2 {
		return call.Request{}, errors.New("name a HAL and a method")
	}
	name, err := parseHALName(words[0])
	return call.Request{Instance: name, Method: words[1], Args: words[2:], Get: hal.Get}, err
}
