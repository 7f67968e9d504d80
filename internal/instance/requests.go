package instance

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/instance/policy"
	"github.com/halinit/halinit/internal/keyword"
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
	var what string
	service := request.Service
	switch request.Op {
	case control.OpStatus, control.OpTimeline, control.OpOrigin:
		return nil
	case control.OpStart, control.OpStop, control.OpRestart, control.OpSignal:
		return nil // It is for operate, which knows the members of a class.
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
	defer in.rest.Worked()
	err := in.authorizeRequest(caller, request)
	if err != nil {
		return control.Reply{}, err
	}
	var reply control.Reply
	switch request.Op {
	case control.OpStart, control.OpStop, control.OpRestart, control.OpSignal:
		err = in.operate(ctx, caller, request)
	case control.OpLogs:
		err = in.sendLogs(ctx, request, send)
	case control.OpStatus:
		reply.Report, err = pointTo(in.status(ctx, request))
		in.addLastLines(caller, reply.Report)
	case control.OpReload:
		reply.Changes, err = pointTo(in.reload(ctx))
	case control.OpTimeline:
		reply.Timeline, err = pointTo(in.supervisor.Timeline(ctx))
	case control.OpCensus:
		reply.Census = takeCensus()
	case control.OpOrigin:
		reply.Origin = in.origin(caller)
	}
	return reply, err
}

// operate carries out a request about services, if the caller may control all of them.
func (in *instance) operate(ctx context.Context, caller peer.Cred, request control.Request) (err error) {
	order := machine.Order{Verb: string(request.Op), Names: request.Services, AsClass: request.Class != ""}
	if order.AsClass {
		if order.Names, err = in.supervisor.Members(ctx, request.Class); err != nil {
			return err
		}
	} else if request.Service != "" || len(order.Names) == 0 {
		order.Names = append(order.Names, request.Service)
	}
	for _, name := range order.Names {
		if err := in.logRefusal(caller, in.policy.Load().Control(caller.UID, order.Verb+" "+name, name)); err != nil {
			return err
		}
	}
	if request.Op == control.OpSignal {
		return in.supervisor.SignalServices(ctx, request.Signal, order)
	}
	return in.supervisor.Operate(ctx, order)
}

// status describes the services that a request names, or else all.
func (in *instance) status(ctx context.Context, request control.Request) (report status.Report, err error) {
	names := request.Services
	if request.Class != "" {
		if names, err = in.supervisor.Members(ctx, request.Class); err != nil {
			return report, err
		}
	}
	if report, err = in.supervisor.Status(ctx); err != nil || len(names) == 0 {
		return report, err
	}
	err = checkNames(report, request.Services...)
	report.Services = slices.DeleteFunc(report.Services, func(s status.Service) bool { return !slices.Contains(names, s.Name) })
	return report, err
}

// addLastLines adds to each failure the end of its log, if the caller may read that.
func (in *instance) addLastLines(caller peer.Cred, report *status.Report) {
	tail := func(service string, from, to time.Time) (lines []string) {
		const most = 5
		if service == "" || in.policy.Load().Control(caller.UID, "", service) != nil {
			return nil
		}
		for _, line := range in.output.History(service) {
			if line.Dropped == 0 && !line.Time.Before(from) && !line.Time.After(to) {
				lines = append(lines, line.Text)
			}
		}
		return lines[max(0, len(lines)-most):]
	}
	for i, service := range report.Services {
		if service.CrashLoop {
			report.Services[i].LastLines = tail(service.Name, time.Time{}, time.Now())
		}
	}
	for i, failure := range report.Failures { // Each exec of one program writes to the same log.
		report.Failures[i].LastLines = tail(failure.Service, failure.Began, failure.At)
	}
}

func (in *instance) origin(caller peer.Cred) *control.Origin {
	config := in.config.Load()
	from, kept, env := in.options.Inputs, maps.Clone(config.Kept), config.Environment()
	if caller.UID != 0 && int(caller.UID) != os.Geteuid() { // Those two can read it in /proc.
		for name := range env {
			env[name] = "${" + keyword.EnvPrefix + name + "}"
		}
	}
	if in.policy.Load().Control(caller.UID, "", policy.Everything) != nil {
		for path := range kept {
			kept[path] = nil
		}
	}
	return &control.Origin{
		Root: from.Root.Dir(), Chroot: from.Root.ChrootDir(), Paths: from.Paths, Kept: kept, Env: env,
		Given: from.Given, PID1: from.PID1, UID: uint32(os.Geteuid()),
	}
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
		if _, err := in.status(ctx, control.Request{Services: []string{request.Service}}); err != nil {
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

func checkNames(report status.Report, asked ...string) error {
	var names []string
	for _, service := range report.Services {
		names = append(names, service.Name)
	}
	for _, name := range asked {
		if !slices.Contains(names, name) {
			return fmt.Errorf("no service is named %q%s", name, suggest.Hint(name, slices.Values(names)))
		}
	}
	return nil
}
