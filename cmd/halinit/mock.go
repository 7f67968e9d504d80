package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/hal"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/hidl/mock"
	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/instance/lshal"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/textfile"
)

// maxReplies is the size of the largest file of replies: over a million small calls.
const maxReplies = 256 << 20

func newMockCommand() *cobra.Command {
	var roots rootsFlag
	var replies string
	cmd := &cobra.Command{
		Use:   "mock [-r PREFIX:DIR]... [--replies FILE] FQNAME[/INSTANCE]",
		Short: "Serve any interface from its .hal file, and print the calls that it gets",
		Long: `Serve any interface from its .hal file, and print the calls that it gets.

A call is answered by the next line of --replies whose "method" and, if given,
"args" match; then by the last such line again; and with zero values if there is
none. "halinit trace --json" writes such lines. As the program of a oneshot service
with an interface line for the HAL, the mock is lazy, and exits when it is idle.`,
		Example: `  echo '{"method": "getReg1", "results": {"result": 42}}' > replies.jsonl
  halinit mock -r android.hardware:examples/hals --replies replies.jsonl android.hardware.freg@1.0::IFreg`,
		Args:                  cobra.ExactArgs(1),
		DisableFlagsInUseLine: true,
		ValidArgsFunction:     completeFirstHAL,
		RunE: func(cmd *cobra.Command, args []string) error {
			name, err := parseHALName(args[0])
			if err != nil {
				return err
			}
			roots, err := roots.parse()
			if err != nil {
				return err
			}
			out := &lockedWriter{w: cmd.OutOrStdout()}
			m, err := mock.New(name, roots, func(call dynamic.Call) { _, _ = out.Write(call.AppendText(nil)) }) // The client is not to blame.
			if err == nil && cmd.Flags().Changed("replies") {
				err = loadReplies(cmd, m, replies)
			}
			if err != nil {
				return err
			}
			return serveMock(cmd, name, m)
		},
	}
	roots.addTo(cmd)
	cmd.Flags().StringVar(&replies, "replies", "", "answer from this `FILE` of JSON lines")
	return cmd
}

func loadReplies(cmd *cobra.Command, m *mock.Mock, path string) error {
	text, err := textfile.ReadLargeFile(path, maxReplies)
	if err != nil {
		return fmt.Errorf("cannot read the replies: %w", err)
	}
	notes, err := m.Load(path, text.Content)
	for _, note := range notes {
		fmt.Fprintln(cmd.ErrOrStderr(), "halinit:", note)
	}
	return err
}

func serveMock(cmd *cobra.Command, name fqname.Name, m *mock.Mock) error {
	register := hal.Register
	if isLazyService(cmd.Context(), name) {
		register = hal.RegisterLazy
	}
	hals, _ := lshal.List(cmd.Context()) // Without them it only cannot warn.
	if err := register(cmd.Context(), name.Instance, base.AsIBase(m.Object())); err != nil {
		return err
	}
	for _, h := range hals {
		if h.Name == name.String() && h.PID != 0 && h.Service != "" {
			fmt.Fprintf(cmd.ErrOrStderr(), "halinit: took the name from pid %d; to give it back afterwards: halinit restart %s\n", h.PID, h.Service)
		}
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "halinit: serving a mock of", name)
	return hal.Serve(cmd.Context())
}

// isLazyService reports whether this process belongs to a service that may exit,
// since halinit would start it again for the HAL's next client and not before.
func isLazyService(ctx context.Context, name fqname.Name) bool {
	client, err := control.Dial()
	if err != nil {
		return false
	}
	report, err := client.Status(ctx)
	return err == nil && slices.ContainsFunc(report.Services, func(s status.Service) bool {
		return s.Oneshot && s.PID != 0 && (s.PID == os.Getpid() || s.PID == syscall.Getpgrp()) && slices.Contains(s.Interfaces, name.String())
	})
}
