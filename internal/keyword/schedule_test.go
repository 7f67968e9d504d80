package keyword_test

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/testkit"
)

func TestScheduleNext(t *testing.T) {
	t.Parallel()
	const layout = "2006-01-02 15:04 -07"
	for _, test := range []struct{ zone, cron, times string }{
		{"Europe/Berlin", "30 2 * * *", "2026-03-28 12:00 +01, 2026-03-29 03:00 +02, 2026-03-30 02:30 +02"},
		{"Europe/Berlin", "30 2 * * *", "2026-10-24 12:00 +02, 2026-10-25 02:30 +02, 2026-10-26 02:30 +01"},
		{"Europe/Berlin", "30 2 * * *", "2026-10-25 02:10 +01, 2026-10-26 02:30 +01"},
		{"Europe/Berlin", "0,30 2,3 * * *", "2026-03-29 01:00 +01, 2026-03-29 03:00 +02, 2026-03-29 03:30 +02"},
		{"Europe/Berlin", "@hourly", "2026-10-25 01:30 +02, 2026-10-25 02:00 +02, 2026-10-25 02:00 +01, 2026-10-25 03:00 +01"},
		{"Europe/Berlin", "30 * * * *", "2026-03-29 01:30 +01, 2026-03-29 03:30 +02"},
		{"America/Santiago", "@daily", "2026-09-05 12:00 -04, 2026-09-06 01:00 -03, 2026-09-07 00:00 -03"},
		{"America/New_York", "0 12 * * *", "2040-12-30 13:00 -05, 2040-12-31 12:00 -05, 2041-01-01 12:00 -05"},
		{"UTC", "0 0 * * 6-7", "2026-01-01 00:00 +00, 2026-01-03 00:00 +00, 2026-01-04 00:00 +00, 2026-01-10 00:00 +00"},
		{"UTC", "0 0 29 feb *", "2096-03-01 00:00 +00, 2104-02-29 00:00 +00"},
	} {
		zone, err := time.LoadLocation(test.zone)
		testkit.Must(t, err)
		schedule, err := keyword.ParseSchedule(test.cron)
		testkit.Must(t, err)
		times := strings.Split(test.times, ", ")
		at, err := time.Parse(layout, times[0])
		testkit.Must(t, err)
		for _, want := range times[1:] {
			if at = schedule.Next(at.In(zone)); at.Format(layout) != want {
				t.Errorf("%q in %s: got %s, want %s", test.cron, test.zone, at.Format(layout), want)
			}
		}
	}
}

func TestBadSchedules(t *testing.T) {
	t.Parallel()
	for cron, want := range map[string]string{
		"": "expected minute", "* * * *": "expected minute", "* * * * * *": "expected minute", "61 * * * *": "above maximum",
		"0 0 30 2 *": "never comes", ", * * * *": "never comes", "@every 30": "with its unit", "@every 0s": "at least",
		"@reboot": "expected @hourly", "@dayly": `did you mean "@daily"`, "TZ=UTC": "setenv TZ", "*/0 * * * *": "positive",
	} {
		if _, err := keyword.ParseSchedule(cron); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", cron, err, want)
		}
	}
}

func FuzzSchedule(f *testing.F) {
	for _, seed := range []string{"30 2 * * *", "*/5 1-3,7 ? jan 7", "@every 1h", "@weekly"} {
		f.Add(seed, uint32(1_790_000_000))
	}
	zone, err := time.LoadLocation("Australia/Lord_Howe")
	testkit.Must(f, err)
	f.Fuzz(func(t *testing.T, cron string, seconds uint32) {
		from := time.Unix(int64(seconds), 0).In(zone)
		if schedule, err := keyword.ParseSchedule(cron); err == nil && !schedule.Next(from).After(from) {
			t.Errorf("after %v comes %v", from, schedule.Next(from))
		}
	})
}
