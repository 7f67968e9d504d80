// Package metrics describes a running instance in Prometheus's text format.
//
// It is a client like any other, and needs no right beyond looking.
package metrics

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/instance/lshal"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
)

// Gather asks the running instance, and returns the page.
func Gather(ctx context.Context) ([]byte, error) {
	report, err := ask(ctx)
	if err != nil {
		return nil, err
	}
	hals, err := lshal.List(ctx)
	var p page
	p.instance(report)
	p.services(report.Services)
	// Alerts on services must not go blind because the manager cannot be reached.
	p.family("manager_up", gauge, "Whether the HAL service manager answered.")
	p.sample("", truth(err == nil))
	if err == nil {
		p.hals(hals)
	}
	return p.Bytes(), nil
}

func ask(ctx context.Context) (status.Report, error) {
	client, err := control.Dial()
	if err != nil {
		return status.Report{}, err
	}
	return client.Status(ctx)
}

const gauge, counter = "gauge", "counter"

type page struct {
	bytes.Buffer
	name string // of the family under way
}

func (p *page) family(name, kind, help string) {
	p.name = "halinit_" + name
	fmt.Fprintf(p, "# HELP %[1]s %[2]s\n# TYPE %[1]s %[3]s\n", p.name, help, kind)
}

func (p *page) sample(labels string, value float64) {
	if labels != "" {
		labels = "{" + labels + "}"
	}
	fmt.Fprintf(p, "%s%s %s\n", p.name, labels, strconv.FormatFloat(value, 'f', -1, 64))
}

func label(name, value string) string {
	return name + `="` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`).Replace(strings.ToValidUTF8(value, "\ufffd")) + `"`
}

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func seconds(t time.Time) (float64, bool) { return float64(t.UnixMilli()) / 1000, !t.IsZero() }

func (p *page) instance(report status.Report) {
	p.family("booted", gauge, "Whether the boot is complete, and no shutdown has begun.")
	p.sample("", truth(report.Stage == status.Booted))
	p.family("healthy", gauge, "Whether halinit health passes.")
	p.sample("", truth(status.Health(report, time.Now()) == nil))
}

func (p *page) services(services []status.Service) {
	// A value that a service does not have is left out.
	each := func(name, kind, help string, value func(status.Service) (float64, bool)) {
		p.family("service_"+name, kind, help)
		for _, s := range services {
			if number, ok := value(s); ok {
				p.sample(label("service", s.Name), number)
			}
		}
	}
	each("up", gauge, "Whether the service has a process.",
		func(s status.Service) (float64, bool) { return truth(s.PID != 0), true })
	each("ready", gauge, "Whether the service is ready.",
		func(s status.Service) (float64, bool) { return truth(s.Ready), true })
	each("healthy", gauge, "Whether the service is ready, or down on purpose.",
		func(s status.Service) (float64, bool) { return truth(s.Problem == ""), true })
	each("restarts_total", counter, "Times that the service has come back.",
		func(s status.Service) (float64, bool) { return float64(s.Restarts), true })
	each("start_time_seconds", gauge, "When the present process started.",
		func(s status.Service) (float64, bool) { return seconds(s.StartedAt) })
	each("next_run_time_seconds", gauge, "When the schedule next starts the service.",
		func(s status.Service) (float64, bool) { return seconds(s.NextRun) })
	each("last_exit_status", gauge, "How the last run ended: its exit code, or 128 plus the signal.",
		func(s status.Service) (float64, bool) {
			return float64(exitStatus(orZero(s.LastExit))), s.LastExit != nil
		})
	each("last_exit_time_seconds", gauge, "When the last run ended.",
		func(s status.Service) (float64, bool) { return seconds(orZero(s.LastExit).At) })
	each("memory_bytes", gauge, "Memory that the service's processes use.",
		func(s status.Service) (float64, bool) { return float64(orZero(s.Usage).MemoryBytes), s.Usage != nil })
	each("cpu_seconds_total", counter, "CPU time of the present run.",
		func(s status.Service) (float64, bool) { return orZero(s.Usage).CPUSeconds, s.Usage != nil })
	each("tasks", gauge, "Threads of the service's processes.",
		func(s status.Service) (float64, bool) { return float64(orZero(s.Usage).Tasks), s.Usage != nil })
}

// exitStatus is never 0 for a run that could not start.
func exitStatus(exit status.Exit) int {
	if exit.Clean() {
		return 0
	}
	return max(exit.Status(), 1)
}

func orZero[T any](pointer *T) (value T) {
	if pointer != nil {
		value = *pointer
	}
	return value
}

func (p *page) hals(hals []lshal.HAL) {
	var registered float64
	p.family("hal_registered", gauge, "Whether the HAL, which is declared or running, is registered.")
	for _, hal := range hals {
		is := truth(hal.State == registry.StateRunning)
		p.sample(label("hal", hal.Name)+","+label("service", hal.Service), is)
		registered += is
	}
	p.family("hals_registered", gauge, "How many HALs are registered.")
	p.sample("", registered)
}
