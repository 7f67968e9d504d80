package keyword

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/robfig/cron/v3"
)

// shortestInterval keeps "@every" from being a loop of starts.
const shortestInterval = 100 * time.Millisecond

// Schedule is the argument of the schedule option.
type Schedule struct {
	// Every is the interval of "@every". It is zero for one that goes by the calendar.
	Every time.Duration
	// fields is only ever given readings of a clock, as times in UTC, since its
	// own way with daylight saving time drops some runs and doubles others.
	fields *cron.SpecSchedule
}

// ParseSchedule reads five fields as in a crontab, a word such as @hourly, or "@every 30s".
func ParseSchedule(arg string) (Schedule, error) {
	schedule, err := parseSchedule(strings.Fields(arg))
	if err != nil {
		return Schedule{}, fmt.Errorf("invalid schedule %q: %w", arg, err)
	}
	return schedule, nil
}

func parseSchedule(words []string) (Schedule, error) {
	const weekday = 4
	switch {
	case len(words) > 0 && strings.Contains(words[0], "="):
		return Schedule{}, errors.New(`for a time zone, write "setenv TZ ZONE"`)
	case len(words) > 0 && words[0] == "@every":
		every, err := time.ParseDuration(strings.Join(words[1:], " "))
		if err != nil || every < shortestInterval {
			return Schedule{}, fmt.Errorf("expected an interval of at least %v with its unit, such as 30s or 1h30m", shortestInterval)
		}
		return Schedule{Every: every}, nil
	case len(words) == 1 && words[0][0] == '@':
		if err := checkChoice("word", words[0], "@hourly", "@daily", "@midnight", "@weekly", "@monthly", "@yearly", "@annually"); err != nil {
			return Schedule{}, err
		}
	case len(words) == weekday+1:
		words[weekday] = sundayAsZero(words[weekday])
	default:
		return Schedule{}, errors.New(`expected minute, hour, day, month and weekday, a word such as @daily, or "@every 30s"`)
	}
	parsed, err := cron.ParseStandard(strings.Join(words, " "))
	if err != nil {
		return Schedule{}, err
	}
	fields, ok := parsed.(*cron.SpecSchedule)
	if !ok || fields.Minute == 0 || fields.Hour == 0 || fields.Next(time.Unix(0, 0).UTC()).IsZero() {
		return Schedule{}, errors.New("that time never comes")
	}
	return Schedule{fields: fields}, nil
}

// sundayAsZero respells the weekday 7, which a crontab may have and the parser lacks.
func sundayAsZero(field string) string {
	items := strings.Split(field, ",")
	for i, item := range items {
		if item == "7" || item == "7-7" {
			items[i] = "0"
		} else if from, ok := strings.CutSuffix(item, "-7"); ok {
			items[i] = from + "-6,0"
		}
	}
	return strings.Join(items, ",")
}

// Next returns the first time after t that is due, by the clocks of t's zone.
//
// When those are put forward, what was due in the gap is due at its end. When they
// are put back, nothing is due again. A schedule for every hour just keeps its pace.
func (s Schedule) Next(t time.Time) time.Time {
	if s.fields == nil {
		return t.Add(s.Every)
	}
	const allHours = 1<<24 - 1
	everyHour := s.fields.Hour&allHours == allHours
	passed := reading(t)
	if changed, _ := t.ZoneBounds(); !everyHour && !changed.IsZero() {
		passed = latest(passed, reading(changed.Add(-1)))
	}
	for {
		due := s.fields.Next(passed)
		if due.IsZero() { // It looks five years ahead, and the 29th of February can take eight.
			passed = passed.AddDate(5, 0, 0)
			continue
		}
		due = t.Add(due.Sub(reading(t)))
		_, change := t.ZoneBounds()
		if !change.IsZero() && !change.After(t) {
			change = change.Add(24 * time.Hour) // In a zone given by a rule, Go ends leap years a day early.
		}
		if change.IsZero() || due.Before(change) {
			return latest(due, t)
		}
		if t = change; everyHour {
			passed = reading(t).Add(-1)
		}
	}
}

// reading returns what a clock shows at t, as a time in UTC.
func reading(t time.Time) time.Time {
	_, offset := t.Zone()
	return t.UTC().Add(time.Duration(offset) * time.Second)
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
