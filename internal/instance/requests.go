package instance

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"slices"

	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/instance/policy"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/log/throttle"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/text/suggest"
)

func (in *instance) authorizeSet(caller peer.Cred, name, value string) error {
	return in.logRefusal(caller, in.policy.Load().Set(caller.UID, name, value))
}

// mayFind and mayRegister leave the logging of refusals to the service manager.
func (in *instance) mayFind(uid uint32, fqname, instance string) error {
	return in.policy.Load().Find(uid, fqname, instance)
}

func (in *instance) mayRegister(uid uint32, fqname, instance string) error {
	return in.policy.Load().Register(uid, fqname, instance)
}

// authorizeRequest lets anyone look, and puts all else to the policy.
func (in *instance) authorizeRequest(caller peer.Cred, request control.Request) error {
	what, service := string(request.Op)+" "+request.Service, request.Service
	switch request.Op {
	case control.OpStatus, control.OpTimeline, control.OpOrigin:
		return nil
	case control.OpStart, control.OpStop, control.OpRestart:
	case control.OpReload, control.OpCensus:
		what, service = string(request.Op), policy.Everything
	case control.OpLogs:
		what = "read the log of " + service
		if service == "" {
			what, service = "read every log", policy.Everything
		}
	default:
		return fmt.Errorf("unknown request %q; the running halinit may be older than this command", request.Op)
	}
	return in.logRefusal(caller, in.policy.Load().Control(caller.UID, what, service))
}

func (in *instance) logRefusal(caller peer.Cred, refusal error) error {
	if refusal != nil {
		in.refusals.Note(caller, throttle.Event{Level: slog.LevelWarn, Message: "refused: " + refusal.Error()})
	}
	return refusal
}

// answer is the handler of the control socket.
func (in *instance) answer(ctx context.Context, caller peer.Cred, request control.Request, send func(servicelog.Line) error) (control.Reply, error) {
	err := in.authorizeRequest(caller, request)
	if err != nil {
		return control.Reply{}, err
	}
	var reply control.Reply
	switch request.Op {
	case control.OpStart:
		err = in.supervisor.Start(ctx, request.Service)
	case control.OpStop:
		err = in.supervisor.Stop(ctx, request.Service)
	case control.OpRestart:
		err = in.supervisor.Restart(ctx, request.Service)
	case control.OpLogs:
		err = in.sendLogs(ctx, request, send)
	case control.OpStatus:
		reply.Report, err = pointTo(in.supervisor.Status(ctx))
	case control.OpReload:
		reply.Changes, err = pointTo(in.reload(ctx))
	case control.OpTimeline:
		reply.Timeline, err = pointTo(in.supervisor.Timeline(ctx))
	case control.OpCensus:
		reply.Census = takeCensus()
	case control.OpOrigin:
		from := in.options.Inputs
		reply.Origin = &control.Origin{
			Root: from.Root.Dir(), Paths: from.Paths, Given: from.Given, PID1: from.PID1, UID: uint32(os.Geteuid()),
		}
	}
	return reply, err
}

func takeCensus() *control.Census {
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	return &control.Census{Goroutines: runtime.NumGoroutine(), HeapBytes: memory.HeapAlloc}
}

func pointTo[T any](value T, err error) (*T, error) { return &value, err }

func (in *instance) sendLogs(ctx context.Context, request control.Request, send func(servicelog.Line) error) error {
	history := in.output.History(request.Service)
	if request.Service != "" && len(history) == 0 {
		if err := in.checkExists(ctx, request.Service); err != nil {
			return err
		}
	}
	if request.Follow {
		return in.output.Follow(ctx, request.Service, send)
	}
	for _, line := range history {
		if err := send(line); err != nil {
			return err
		}
	}
	return nil
}

func (in *instance) checkExists(ctx context.Context, name string) error {
	report, err := in.supervisor.Status(ctx)
	var names []string
	for _, service := range report.Services {
		names = append(names, service.Name)
	}
	if err != nil || slices.Contains(names, name) {
		return err
	}
	return fmt.Errorf("no service is named %q%s", name, suggest.Hint(name, slices.Values(names)))
}
