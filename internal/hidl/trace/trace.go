// Package trace prints the calls that processes report. It is "halinit trace".
package trace

import (
	"bytes"
	"context"
	"fmt"
	"io"

	"github.com/halinit/halinit/internal/binder/tap"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/text/fqname"
)

// Options says what to print, and how.
type Options struct {
	// Names are packages, interfaces or instances. With none, every HAL is meant.
	Names []fqname.Name
	// Roots hold the .hal files of servers that do not describe themselves.
	Roots []hidl.Root
	JSON  bool
	// Warn hears of what cannot be printed.
	Warn func(text string)
}

// Run prints calls until ctx ends, and then those that have already been reported.
func Run(ctx context.Context, listener *tap.Listener, out io.Writer, options Options) error {
	filter := newFilter(options.Names)
	decoder := newDecoder(options.Roots, options.Warn)
	appendCall := dynamic.Call.AppendText
	if options.JSON {
		appendCall = dynamic.Call.AppendJSON
	}
	for {
		batch, err := listener.Next(ctx)
		if err != nil {
			return err
		}
		for _, fault := range batch.Faults {
			options.Warn(fault.Error())
		}
		var lines []byte
		for _, record := range batch.Records {
			token := tokenOf(record)
			if verdict := filter.judge(record, token); verdict.wanted && !record.Running {
				call := decoder.decode(record, token)
				call.Instance = verdict.instance
				lines = appendCall(call, lines)
			}
		}
		if batch.Missed > 0 {
			options.Warn(fmt.Sprintf("missed %d calls, which came faster than they could be printed", batch.Missed))
			if options.JSON {
				lines = fmt.Appendf(lines, `{"missed":%d}`+"\n", batch.Missed)
			}
		}
		if _, err := out.Write(lines); err != nil || batch.Last {
			return err
		}
	}
}

// tokenOf returns the interface that a request starts with, or else the zero name.
func tokenOf(record tap.Record) fqname.Name {
	text, _, _ := bytes.Cut(record.Request.Data, []byte{0})
	name, _ := fqname.ParseInterface(string(text))
	return name
}
