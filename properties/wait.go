package properties

import (
	"context"
	"fmt"
	"iter"
	"sync"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/text/proprule"
)

// Change is one successful set. The value may equal the one before.
type Change struct {
	Name  string
	Value string
}

// Wait returns once a property has the value, even if only for a moment. A
// property that is not set counts as empty. It fails when ctx ends or halinit does.
func (c *Client) Wait(ctx context.Context, name, value string) error {
	if err := proprule.Check(name, value); err != nil {
		return fmt.Errorf("cannot wait for %.200q: %w", name, err)
	}
	if proprule.Control(name) && value != "" {
		return fmt.Errorf("cannot wait for %s: %w: ctl.* properties are requests, and are never stored; wait for init.svc.NAME", name, ErrInvalidName)
	}
	cursor := c.area.Follow(name)
	if c.Get(name) == value {
		return nil
	}
	for change, err := range c.changes(ctx, cursor) {
		if err != nil {
			return fmt.Errorf("gave up waiting for %s to be %q: %w", name, value, err)
		}
		if change.Value == value {
			break
		}
	}
	return nil
}

// Watch returns the changes made since the call, in order. The sequence ends with
// an error, when ctx ends or halinit does, and is for one goroutine at a time.
//
// A watcher never holds up those who set. One that falls more than a thousand
// changes behind is given only the latest value of each property that changed.
func (c *Client) Watch(ctx context.Context) iter.Seq2[Change, error] {
	return c.changes(ctx, c.area.Follow(""))
}

func (c *Client) changes(ctx context.Context, cursor *area.Cursor) iter.Seq2[Change, error] {
	var pending []area.Change
	return func(yield func(Change, error) bool) {
		for {
			// Asked first, so that the last changes are delivered before the end is.
			err := ctx.Err()
			if err == nil {
				err = context.Cause(c.life)
			}
			for pending = append(pending, cursor.Next()...); len(pending) > 0; {
				change := Change(pending[0])
				pending = pending[1:]
				if !yield(change, nil) {
					return
				}
			}
			if err != nil {
				yield(Change{}, err)
				return
			}
			select {
			case <-c.bell.after(c.life, cursor.Serial()):
			case <-ctx.Done():
			case <-c.life.Done():
			}
		}
	}
}

// bell lets any number of goroutines wait for a change while only one thread
// sleeps on the futex. That thread leaves at the next change, or with the client.
type bell struct {
	area *area.Area

	mu   sync.Mutex
	rung chan struct{} // nil while no thread sleeps
}

// after returns a channel that is closed once the area's serial has passed the
// given one. It may be closed sooner.
func (b *bell) after(life context.Context, serial uint32) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.area.Serial() != serial {
		already := make(chan struct{})
		close(already)
		return already
	}
	if b.rung == nil {
		b.rung = make(chan struct{})
		go func() {
			b.area.Await(life, serial)
			b.mu.Lock()
			defer b.mu.Unlock()
			close(b.rung)
			b.rung = nil
		}()
	}
	return b.rung
}
