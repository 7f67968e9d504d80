package why

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/instance/lshal"
	"github.com/halinit/halinit/internal/log/servicelog"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/text/fqname"
)

const (
	// askTimeout bounds each question to the instance, which may be the thing that hangs.
	askTimeout = 10 * time.Second
	logLines   = 10
	reloadFix  = "the files have changed since halinit read them; run: halinit reload"
)

// instance is a running halinit.
type instance struct {
	client control.Client
	origin control.Origin
	report status.Report
	hals   []lshal.HAL
	// halsErr is set if the service manager did not answer.
	halsErr error
}

// findInstance returns the running instance if it has booted what request names,
// and then also the request that describes its boot.
func findInstance(ctx context.Context, request inputs.Request) (*instance, inputs.Request, error) {
	client, err := control.Dial()
	if errors.Is(err, rundir.ErrNotRunning) {
		return nil, request, nil
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	live := &instance{client: client}
	if err == nil {
		live.origin, err = client.Origin(ctx)
	}
	if err == nil {
		live.report, err = client.Status(ctx)
	}
	named := !request.Root.IsReal() || len(request.Paths) > 0
	switch {
	case named && (err != nil || !live.booted(request)):
		return nil, request, nil
	case err != nil:
		return nil, request, fmt.Errorf("cannot ask the running halinit: %w; name its files with --root or as arguments", err)
	}
	root, paths, err := live.places()
	if err != nil {
		return nil, request, fmt.Errorf("cannot read what the running halinit booted: %w", err)
	}
	live.hals, live.halsErr = lshal.List(ctx)
	given := map[string]string{}
	maps.Copy(given, live.origin.Given)
	maps.Copy(given, request.Given)
	// Even if these are empty, they keep the loader from this process's own pipes and variables.
	kept, env := map[string][]byte{}, map[string]string{}
	maps.Copy(kept, live.origin.Kept)
	maps.Copy(env, live.origin.Env)
	return live, inputs.Request{Root: root, Paths: paths, Given: given, PID1: live.origin.PID1, Kept: kept, Env: env}, nil
}

// places returns the instance's root and files as this process reaches them, from inside --chroot or from outside.
func (in *instance) places() (rootfs.Root, []string, error) {
	if in.origin.Chroot == "" {
		root, err := rootfs.New(in.origin.Root)
		return root, in.origin.Paths, err
	}
	root, err := rootfs.New(in.origin.Chroot)
	if err != nil {
		return rootfs.Root{}, in.origin.Paths, nil //nolint:nilerr // The host's folder is out of sight from inside.
	}
	paths := slices.Clone(in.origin.Paths)
	for i, name := range paths {
		if paths[i], err = root.Resolve(name); err != nil {
			paths[i] = root.Path(name)
		}
	}
	return root, paths, nil
}

func (in *instance) booted(request inputs.Request) bool {
	same := func(a, b string) bool {
		infoA, errA := os.Stat(a)
		infoB, errB := os.Stat(b)
		return a == b || errA == nil && errB == nil && os.SameFile(infoA, infoB)
	}
	root, paths, err := in.places()
	return err == nil && same(request.Root.Dir(), root.Dir()) && slices.EqualFunc(request.Paths, paths, same)
}

// service returns the state of a service, or nil if there is no instance or it has no such service.
func (in *instance) service(name string) *status.Service {
	if in == nil {
		return nil
	}
	if i := slices.IndexFunc(in.report.Services, func(s status.Service) bool { return s.Name == name }); i >= 0 {
		return &in.report.Services[i]
	}
	return nil
}

// hal returns the service manager's entry for a name, which is empty if it has none.
func (in *instance) hal(name fqname.Name) lshal.HAL {
	if in == nil {
		return lshal.HAL{}
	}
	text := name.String()
	if i := slices.IndexFunc(in.hals, func(h lshal.HAL) bool { return h.Name == text }); i >= 0 {
		return in.hals[i]
	}
	return lshal.HAL{}
}

// explainProcess adds what the instance says of a service.
func (s *study) explainProcess(ctx context.Context, name string) {
	if s.live == nil {
		s.add(unsure, "now", "no running halinit has booted these files, so all this is on paper")
		return
	}
	now := s.live.service(name)
	if now == nil {
		s.add(broken, "now", "the running halinit has no such service").mend(reloadFix)
		return
	}
	l := s.add(sound, "now", "%s", now.State)
	if now.PID != 0 {
		l.text += fmt.Sprintf(" as pid %d, for %s", now.PID, since(now.StartedAt))
	}
	if now.Problem != "" {
		l.text += ": it " + now.Problem
	}
	if exit := now.LastExit; exit != nil {
		l.detail("last exit, %s ago: %s (restarts: %d)", since(exit.At), exit, now.Restarts)
	}
	if !now.NextRun.IsZero() {
		l.detail("next run: %s", now.NextRun.Local().Format(status.DateLayout))
	}
	s.judgeProcess(l, now)
	s.addLog(ctx, l, name)
}

// explainFailures adds the commands of the boot that could not start something. With
// a name, they are those that ran that program, and it reports whether there is one.
func (s *study) explainFailures(name string) (found bool) {
	if s.live == nil {
		return false
	}
	for _, failure := range firstFew(slices.DeleteFunc(slices.Clone(s.live.report.Failures), func(f status.Failure) bool {
		return !f.Start || "service "+f.Service == s.subject && name == "" || name != "" && f.Service != name && f.Service != "exec:"+name
	})) {
		l := s.add(unsure, "boot", "%s:%d: %q failed: %s", failure.File, failure.Line, failure.Command, failure.Error)
		if l.details, found = failure.LastLines, true; name != "" {
			l.verdict = broken
		}
		l.mend("%s:%d: make this command succeed, then start halinit again", failure.File, failure.Line)
	}
	return found
}

func (s *study) judgeProcess(l *link, now *status.Service) {
	exit, hold := now.LastExit, s.live.report.Hold
	switch {
	case now.BlockedOn != "":
		l.verdict = broken
		l.mend("see what holds up that file or its mount; to give up the start: halinit stop %s", now.Name)
	case now.StartLoop:
		l.verdict = broken
		l.mend("break the loop at one of those lines")
	case now.Problem != "" && exit != nil && exit.LeftBehind && exit.Clean() && strings.Contains(now.Problem, "; "):
		l.text, _, _ = strings.Cut(l.text, "; ")
		l.verdict = broken
		l.mend(`%s:%d: keep the program in the foreground, with its option for that, or add "pid_file PATH"`, now.File, now.Line)
	case now.Problem != "" && now.State == status.Waiting:
		l.verdict = broken
		l.mend(`mend the service that it waits for; "halinit why" explains that one too`)
	case now.State == status.Restarting && isIdleExit(exit) && s.isLazy(now.Name):
		l.verdict = broken
		l.mend(`%s:%d: add "oneshot", so that this lazy HAL stays down once it has exited`, now.File, now.Line)
	case now.Problem != "" && now.PID != 0 && !now.CrashLoop:
		l.verdict = unsure
		l.mend("see in its output what it is doing: halinit logs %s", now.Name)
	case now.Problem != "":
		l.verdict = broken
		if !slices.ContainsFunc(s.links, func(other *link) bool { return other != l && other.verdict == broken }) {
			l.mend("mend what its last exit and output show, then run: halinit start %s\n"+
				"If you have edited an rc file or a manifest, first run: halinit reload", now.Name)
		}
	case now.State != status.Stopped, !now.NextRun.IsZero():
	case now.Schedule != "":
		l.verdict, l.text = unsure, "stopped, and its schedule is off"
		l.mend("halinit start %s", now.Name)
	case exit != nil && exit.Requested:
		l.verdict, l.text = unsure, "stopped on request"
		l.mend("halinit start %s", now.Name)
	case exit == nil && hold != nil && s.live.report.Stage == status.Booting:
		l.verdict, l.text = broken, fmt.Sprintf("not started: for %s the boot has waited at %q", since(hold.Since), hold.Command)
		l.mend("%s:%d: provide what this command waits for, or remove it", hold.File, hold.Line)
	case exit == nil && s.boot.Service(now.Name).Started:
		l.verdict, l.text = unsure, "never started, though on paper it is"
		l.mend("halinit start %s", now.Name)
	}
}

// isIdleExit reports whether a process ended as a lazy HAL with no clients does.
func isIdleExit(exit *status.Exit) bool {
	return exit != nil && *exit == status.Exit{At: exit.At}
}

func (s *study) isLazy(name string) bool {
	service := s.Config.Service(name)
	return service != nil && service.Disabled && len(hidlNames(service)) > 0 && !s.boot.Service(name).Started
}

func (s *study) addLog(ctx context.Context, l *link, name string) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	var lines []servicelog.Line
	err := s.live.client.Logs(ctx, name, false, func(line servicelog.Line) error {
		lines = append(lines, line)
		return nil
	})
	if err != nil {
		l.detail("its output is not shown: %v", err)
	}
	for _, line := range lines[max(0, len(lines)-logLines):] {
		l.detail("%s", line)
	}
}

// explainRegistration adds what the service manager says of a HAL. The service may be nil.
func (s *study) explainRegistration(name fqname.Name, service *rcload.Service) {
	const topic = "registry"
	if s.live == nil {
		return
	}
	if s.live.halsErr != nil {
		s.add(unsure, topic, "%v", s.live.halsErr)
		return
	}
	h := s.live.hal(name)
	what := "" // A service may have several.
	if s.subject != name.String() {
		what = name.String() + ": "
	}
	var now *status.Service
	if service != nil {
		now = s.live.service(service.Name)
	}
	_, declared := s.Manifest.Lookup(name)
	switch {
	case h.State == registry.StateRunning:
		s.add(sound, topic, "%sregistered by pid %d; clients: %d", what, h.PID, h.Clients)
	case declared && h.State == registry.StateUndeclared,
		service != nil && h.Service == "" && provides(service, name):
		s.add(broken, topic, "%sthe running halinit has it as %s", what, cmp.Or(h.State, "unknown")).mend(reloadFix)
	case now != nil && now.PID != 0:
		l := s.add(broken, topic, "%sservice %s has run for %s and has not registered it", what, now.Name, since(now.StartedAt))
		for _, other := range s.live.hals {
			if other.PID == now.PID && len(l.details) < maxListed {
				l.detail("it has registered %s", other.Name)
			}
		}
		if fixes, certain := s.fixes(); len(fixes) == 0 || !certain {
			l.mend("make %s register %s with the instance name %q", service.Args[0], name.WithInstance(""), name.Instance)
		}
	case h.State == registry.StateLazy:
		s.add(sound, topic, "%snot registered; the next client starts service %s", what, h.Service)
	default:
		s.add(broken, topic, "%snot registered", what)
	}
}

func since(t time.Time) time.Duration {
	d := time.Since(t)
	if d < time.Minute {
		return d.Round(10 * time.Millisecond)
	}
	return d.Round(time.Second)
}
