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
name the folder of its .hal files with -r.`,
		Example:               "  halinit call android.hardware.ir@1.0::IConsumerIr/default transmit 38000 '[9000,4500]'",
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			request, err := parseCall(cmd.Flags(), args)
			if err == nil {
				request.Roots, err = hidl.ParseRoots(roots)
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
	cmd.Flags().StringArrayVarP(&roots, "root", "r", nil, "find the package PREFIX.foo@1.0 in DIR/foo/1.0")
	cmd.Flags().DurationVar(&timeout, "timeout", 30*time.Second, "give up after this long")
	cmd.Flags().SetInterspersed(false)
	return cmd
}

// parseCall takes the flags that follow the first word, which cobra was told to
// leave because it would take a negative number for one.
func parseCall(flags *pflag.FlagSet, args []string) (call.Request, error) {
	isFlag := regexp.MustCompile(`^(-r|--root|--timeout)`).MatchString
	var words []string
	for len(args) > 0 {
		if !isFlag(args[0]) {
			words, args = append(words, args[0]), args[1:]
			continue
		}
		if err := flags.Parse(args); err != nil {
			return call.Request{}, err
		}
		args = flags.Args()
	}
	if len(words) < 2 {
		return call.Request{}, errors.New("name a HAL and a method")
	}
	name, err := parseHALName(words[0])
	return call.Request{Instance: name, Method: words[1], Args: words[2:], Get: hal.Get}, err
}
