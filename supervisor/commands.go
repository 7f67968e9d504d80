package supervisor

import (
	"context"
	"log/slog"
	"strconv"

	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/text/proprule"
)

// Do carries out a command that acts on the world: on the loop if it cannot
// block, and otherwise on a goroutine of its own.
func (h *host) Do(c *machine.Command) {
	store := h.options.Properties
	switch c.Keyword {
	case "setprop":
		if name, value := c.Args[0], c.Args[1]; proprule.Persistent(name) {
			h.inBackground(c, func(context.Context) error { return store.Set(name, value) })
		} else {
			h.done(c, store.Set(name, value))
		}
	case "load_persist_props", "load_all_props":
		h.inBackground(c, func(context.Context) error {
			store.LoadPersistent()
			return nil
		})
	case "export":
		h.done(c, h.spawner.Export(c.Args[0], c.Args[1]))
	case "loglevel":
		h.done(c, h.setLevel(c.Args[0]))
	default:
		shown := c.String()
		h.inBackground(c, func(ctx context.Context) error {
			defer h.spawner.AwaitExecs()
			return h.builtins.Run(ctx, c.Keyword, c.Args, shown)
		})
	}
}

func (h *host) Abandon(c *machine.Command) {
	if cancel := h.cancels[c]; cancel != nil {
		cancel()
	}
}

func (h *host) inBackground(c *machine.Command, work func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	h.cancels[c] = cancel
	go func() {
		defer cancel()
		err := errPanic
		h.survive(func() { err = work(ctx) })
		h.done(c, err)
	}()
}

func (h *host) done(c *machine.Command, err error) {
	h.inbox.post(func() {
		delete(h.cancels, c)
		h.machine.Done(c, err)
	})
}

// setLevel takes one of the kernel's log levels, from 0 for emergencies to 7.
func (h *host) setLevel(text string) error {
	number, err := strconv.Atoi(text)
	if err != nil || h.options.Level == nil {
		return err
	}
	level := slog.LevelInfo
	switch {
	case number <= 3:
		level = slog.LevelError
	case number <= 5:
		level = slog.LevelWarn
	case number == 7:
		level = slog.LevelDebug
	}
	h.options.Level.Set(level)
	return nil
}
