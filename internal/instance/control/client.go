package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"syscall"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/boot/timeline"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// Client operates one instance. Each call makes its own connection.
type Client struct {
	Dir rundir.Dir
}

// Dial returns a client of the running instance, or says where it looked.
func Dial() (Client, error) {
	dir, err := rundir.Find()
	return Client{Dir: dir}, err
}

// Do starts, stops or restarts services, and returns once that is done.
func (c Client) Do(ctx context.Context, op Op, services ...string) error {
	if len(services) == 1 { // Every halinit knows this form.
		return c.tell(ctx, Request{Op: op, Service: services[0]})
	}
	return c.tell(ctx, Request{Op: op, Services: services})
}

// DoClass is [Client.Do] for the services of a class.
func (c Client) DoClass(ctx context.Context, op Op, class string) error {
	return c.tell(ctx, Request{Op: op, Class: class})
}

// Signal signals the main processes of a class, or if that is "", of services.
func (c Client) Signal(ctx context.Context, signal syscall.Signal, class string, services ...string) error {
	return c.tell(ctx, Request{Op: OpSignal, Signal: signal, Class: class, Services: services})
}

func (c Client) tell(ctx context.Context, request Request) error {
	return c.exchange(ctx, request, func(Reply) error { return nil })
}

// Status returns the state of the instance.
func (c Client) Status(ctx context.Context) (status.Report, error) {
	return c.StatusOf(ctx, "")
}

// StatusOf is [Client.Status] for a class, or if that is "", for any services that are named.
func (c Client) StatusOf(ctx context.Context, class string, services ...string) (status.Report, error) {
	return ask(ctx, c, Request{Op: OpStatus, Class: class, Services: services}, func(reply Reply) *status.Report { return reply.Report })
}

// Reload has the instance read its files again.
func (c Client) Reload(ctx context.Context) (status.Changes, error) {
	return ask(ctx, c, Request{Op: OpReload}, func(reply Reply) *status.Changes { return reply.Changes })
}

// Timeline returns the record of the instance's boot.
func (c Client) Timeline(ctx context.Context) (timeline.Timeline, error) {
	return ask(ctx, c, Request{Op: OpTimeline}, func(reply Reply) *timeline.Timeline { return reply.Timeline })
}

// Origin returns what the instance booted from.
func (c Client) Origin(ctx context.Context) (Origin, error) {
	return ask(ctx, c, Request{Op: OpOrigin}, func(reply Reply) *Origin { return reply.Origin })
}

// Census has the instance collect its garbage and count what is left.
func (c Client) Census(ctx context.Context) (Census, error) {
	return ask(ctx, c, Request{Op: OpCensus}, func(reply Reply) *Census { return reply.Census })
}

// Logs calls each with the kept lines of a service, or of all if it is "". With
// follow it goes on with new lines until the instance ends.
func (c Client) Logs(ctx context.Context, service string, follow bool, each func(servicelog.Line) error) error {
	return c.exchange(ctx, Request{Op: OpLogs, Service: service, Follow: follow}, func(reply Reply) error {
		if reply.Line == nil {
			return nil
		}
		return each(*reply.Line)
	})
}

// ask makes a request whose answer is one field of its last reply.
func ask[T any](ctx context.Context, c Client, request Request, field func(Reply) *T) (T, error) {
	var answer T
	err := c.exchange(ctx, request, func(reply Reply) error {
		if field(reply) == nil {
			return fmt.Errorf("halinit's answer to %s is empty", request.Op)
		}
		answer = *field(reply)
		return nil
	})
	return answer, err
}

func (c Client) exchange(ctx context.Context, request Request, each func(Reply) error) error {
	conn, err := c.Dir.Dial(ctx, "unix", rundir.ControlSocket)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	// If this fails the server has hung up, and its reply says why.
	_ = json.NewEncoder(conn).Encode(request)

	for replies := json.NewDecoder(conn); ; {
		var reply Reply
		if err := replies.Decode(&reply); ctx.Err() != nil {
			return fmt.Errorf("no answer from halinit: %w", context.Cause(ctx))
		} else if err != nil {
			return fmt.Errorf("halinit hung up before it had answered: %w", err)
		}
		if reply.Error != "" {
			return errors.New(reply.Error)
		}
		if err := each(reply); err != nil || reply.Last {
			return err
		}
	}
}
