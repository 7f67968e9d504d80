package status

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/halinit/halinit/internal/text/termtext"
)

const none = "-"

// DateLayout is how the next run of a job is written.
const DateLayout = "2006-01-02 15:04:05 -0700"

// WriteJSON writes the report for programs.
func WriteJSON(w io.Writer, report Report) error {
	if report.Services == nil {
		report.Services = []Service{}
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(report)
}

// WriteTable writes the report for people: a row for each service, then what the
// instance is busy with and what has gone wrong, if anything.
func WriteTable(w io.Writer, report Report, now time.Time) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tSTATE\tPID\tUPTIME\tRESTARTS\tMEMORY\tCPU\tLAST EXIT")
	for _, service := range report.Services {
		pid, uptime, memory, cpu, exit := none, none, none, none, none
		if service.PID != 0 {
			pid, uptime = strconv.Itoa(service.PID), span(now.Sub(service.StartedAt))
		}
		if usage := service.Usage; usage != nil {
			memory, cpu = fmt.Sprintf("%.1f MiB", float64(usage.MemoryBytes)/(1<<20)), fmt.Sprintf("%.2fs", usage.CPUSeconds)
		}
		if last := service.LastExit; last != nil {
			brief, _ := abridge(last.String())
			exit = fmt.Sprintf("%s, %s ago", termtext.Escape(brief), span(now.Sub(last.At)))
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%d\t%s\t%s\t%s\n",
			termtext.Escape(service.Name), state(service, now), pid, uptime, service.Restarts, memory, cpu, exit)
	}
	if busy := activity(report, now); busy != "" {
		fmt.Fprintf(table, "\n%s\n", busy)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := io.WriteString(w, troubles(report, now))
	return err
}

// troubles returns a paragraph on each thing that a row has no room for.
func troubles(report Report, now time.Time) string {
	const maxChores = 5 // A device's boot fails hundreds of writes.
	var text strings.Builder
	note := func(lines []string, format string, args ...any) {
		text.WriteString("\n" + termtext.Escape(fmt.Sprintf(format, args...)) + "\n")
		for _, line := range lines {
			text.WriteString("  | " + termtext.Line(line) + "\n")
		}
	}
	for _, service := range report.Services {
		if service.Problem != "" && !rowTellsAll(service) {
			note(service.LastLines, "%s %s", service.Name, service.Problem)
		} else if last := service.LastExit; last != nil {
			if _, cut := abridge(last.String()); cut {
				note(nil, "%s %s", service.Name, last)
			}
		}
	}
	chores := 0
	for _, failure := range report.Failures {
		if !failure.Start {
			chores++
		}
		if failure.Start || chores <= maxChores {
			note(failure.LastLines, "%s:%d: %s failed during the boot, %s ago: %s", failure.File, failure.Line, failure.Command, span(now.Sub(failure.At)), failure.Error)
		}
	}
	if chores > maxChores {
		note(nil, "more commands failed during the boot; halinit's log names them")
	}
	return text.String()
}

// abridge cuts a text that is too long for a row, at the end of a word.
func abridge(text string) (brief string, cut bool) {
	const widest = 72
	if len(text) <= widest {
		return text, false
	}
	return text[:max(strings.LastIndexByte(text[:widest], ' '), 0)] + " ...", true
}

// rowTellsAll reports whether a service's problem is plain from its state and last exit.
func rowTellsAll(s Service) bool {
	special := s.CrashLoop || s.StartLoop || s.BlockedOn != "" || s.LastExit != nil && s.LastExit.LeftBehind
	return !special && !s.Ready && s.State != Stopping && (s.Schedule == "" || !s.NextRun.IsZero())
}

func state(service Service, now time.Time) string {
	switch {
	case service.CrashLoop:
		service.CrashLoop = false
		return state(service, now) + ", crash loop"
	case service.State == Stopped && !service.NextRun.IsZero():
		return "stopped, next run " + service.NextRun.Format(DateLayout)
	case service.State == Running && !service.Ready:
		return "running, not ready"
	case service.State == Restarting && !service.RestartAt.IsZero():
		return "restarting in " + span(service.RestartAt.Sub(now))
	}
	return string(service.State)
}

// activity describes an instance that is not simply up, and is otherwise empty.
func activity(report Report, now time.Time) string {
	var parts []string
	if report.Stage != Booted {
		parts = append(parts, "halinit is "+string(report.Stage))
	}
	if hold := report.Hold; hold != nil {
		parts = append(parts, termtext.Escape(fmt.Sprintf("%s:%d: %s has held up the action queue for %s",
			hold.File, hold.Line, hold.Command, span(now.Sub(hold.Since)))))
	}
	return strings.Join(parts, "; ")
}

// Health returns nil for an instance that has booted and whose services are all
// ready or down on purpose, and otherwise an error that names what is not.
func Health(report Report, now time.Time) error {
	var problems []string
	if report.Stage != Booted {
		problems = append(problems, activity(report, now))
	}
	for _, service := range report.Services {
		if service.Problem != "" {
			problems = append(problems, termtext.Escape(service.Name+": "+service.Problem))
		}
	}
	if len(problems) == 0 {
		return nil
	}
	return errors.New("unhealthy\n  " + strings.Join(problems, "\n  "))
}

// Summary says what a reload did to the services.
func (changes Changes) Summary() string {
	var parts []string
	for _, group := range []struct {
		verb  string
		names []string
	}{{"added", changes.Added}, {"changed", changes.Changed}, {"removed", changes.Removed}} {
		if len(group.names) > 0 {
			parts = append(parts, group.verb+" "+strings.Join(group.names, ", "))
		}
	}
	if len(parts) == 0 {
		parts = append(parts, "no service changed")
	}
	if len(changes.Kept) > 0 {
		parts = append(parts, "kept the old text of "+strings.Join(changes.Kept, ", ")+", which cannot be read again")
	}
	return "reloaded; " + strings.Join(parts, "; ")
}

// span gives a duration to two units at most.
func span(d time.Duration) string {
	const day = 24 * time.Hour
	switch d = max(d, 0); {
	case d < time.Minute:
		return fmt.Sprintf("%.1fs", d.Seconds())
	case d < time.Hour:
		return fmt.Sprintf("%dm%02ds", d/time.Minute, d%time.Minute/time.Second)
	case d < day:
		return fmt.Sprintf("%dh%02dm", d/time.Hour, d%time.Hour/time.Minute)
	}
	return fmt.Sprintf("%dd%02dh", d/day, d%day/time.Hour)
}
