package rcload

import (
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

// Schedule says when a job runs.
type Schedule struct {
	keyword.Schedule
	Text string // as written
	Zone *time.Location
	// Err is why the times cannot be told. The job then runs only on request.
	Err error

	zoneName string
}

func (d *decoder) schedule(option rcparse.Line) {
	written, _ := d.says("schedule")
	d.Schedule = &Schedule{Schedule: checked(keyword.ParseSchedule(option.Args[0])), Text: written.Args[0], Zone: time.Local}
}

// findZone gives a schedule the zone of the service's TZ, or else of halinit's.
func (d *decoder) findZone() {
	s := d.Schedule
	if s == nil || s.Err != nil || s.Every > 0 {
		return
	}
	s.zoneName = d.config.env(keyword.EnvPrefix + "TZ")
	for _, variable := range d.Env {
		if variable.Name == "TZ" {
			s.zoneName = variable.Value
		}
	}
	if s.zoneName == "" {
		return
	}
	if s.Zone, s.Err = loadZone(s.zoneName); s.Err != nil {
		d.diags.Errorf(d.OptionPos("schedule"), CodeBadValue, "%v", s.Err)
	}
}

// loadZone reads a value of TZ. Go's own reading takes a bad one for UTC in silence.
func loadZone(tz string) (*time.Location, error) {
	name := strings.TrimPrefix(tz, ":")
	if strings.HasPrefix(name, "/") {
		data, err := textfile.ReadRawFile(name)
		if err != nil {
			return nil, fmt.Errorf("cannot read the time zone TZ=%s: %w", tz, cause(err))
		}
		zone, err := time.LoadLocationFromTZData(name, data)
		if err != nil {
			return nil, fmt.Errorf("cannot read the time zone TZ=%s: %w", tz, err)
		}
		return zone, nil
	}
	if zone, err := time.LoadLocation(name); err == nil {
		return zone, nil
	}
	if zone := zoneByRule(name); zone != nil {
		return zone, nil
	}
	return nil, fmt.Errorf("the time zone TZ=%s has no file in /usr/share/zoneinfo; correct the name, install tzdata, "+
		"or give a rule that needs no file, such as TZ=CET-1CEST,M3.5.0,M10.5.0/3", tz)
}

// zoneByRule returns the zone of a POSIX rule such as JST-9, or nil. Go reads
// those only at the end of a zone file (RFC 8536), so this makes an empty one.
func zoneByRule(rule string) *time.Location {
	if rule == "Etc/UTC" || rule == "GMT" { // Many images name these and have no files.
		return time.UTC
	}
	const unread = "?"
	block := append([]byte("TZif2"), make([]byte, 15+4*4)...) // no indicators, leap seconds or transitions
	block = binary.BigEndian.AppendUint32(block, 1)           // one type of local time
	block = binary.BigEndian.AppendUint32(block, 2)           // and the bytes of its name
	block = append(block, "\x00\x00\x00\x00\x00\x00"+unread+"\x00"...)
	zone, err := time.LoadLocationFromTZData(rule, fmt.Appendf(nil, "%s%[1]s\n%s\n", block, rule))
	if err != nil {
		return nil
	}
	if abbreviation, _ := time.Unix(0, 0).In(zone).Zone(); abbreviation == unread {
		return nil
	}
	return zone
}
