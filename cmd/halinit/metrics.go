package main

import (
	"context"
	"fmt"
	"net"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/instance/metrics"
)

func newMetricsCommand() *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use:   "metrics [--listen ADDRESS]",
		Short: "Print or serve the state of services and HALs, for Prometheus",
		Long: `Print the state of services and HALs in Prometheus's text format.
With --listen, serve it at /metrics, and the outcome of "halinit health" at /healthz.`,
		Example:               "  halinit metrics --listen 127.0.0.1:9100",
		Args:                  cobra.NoArgs,
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("listen") {
				return serveMetrics(cmd, address)
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), 10*time.Second)
			defer cancel()
			page, err := metrics.Gather(ctx)
			if err == nil {
				_, err = cmd.OutOrStdout().Write(page)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&address, "listen", "", "serve HTTP at `ADDRESS`, such as 127.0.0.1:9100 or :9100")
	return cmd
}

func serveMetrics(cmd *cobra.Command, address string) error {
	if _, port, err := net.SplitHostPort(address); err != nil || port == "" {
		return usageError{fmt.Errorf("--listen %q: expected HOST:PORT, such as 127.0.0.1:9100", address)}
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { listener.Close() })
	fmt.Fprintf(cmd.ErrOrStderr(), "halinit: serving http://%s/metrics\n", listener.Addr())
	metrics.Serve(ctx, listener)
	return nil
}
