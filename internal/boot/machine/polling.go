package machine

import (
	"strconv"
	"strings"
	"time"
)

// This file keeps a client that polls for a broken HAL from filling the log. Each of
// its requests gets its start, but one that fails like the last is only counted.

// recovery is how long a start after such failures must last before it is logged.
const recovery = time.Second

// polling is what a service keeps of the starts that ctl.* has asked for.
type polling struct {
	polled bool // the present or next run is one
	// futile counts those in a row that have failed, all in the same way.
	futile  int
	failure string
}

func (m *Machine) logStart(r *Run) {
	log := func() { m.log.Info("service started", "service", r.Config.Name, "pid", r.pid) }
	if s := r.service; s.polled && s.futile > 0 {
		r.heralding = m.after(recovery, func() {
			s.futile = 0
			log()
		})
	} else {
		log()
	}
}

// countPoll takes in the run that has just ended, and reports whether to log that:
// the first futile one is, and then the tenth, the hundredth and so on.
func (s *service) countPoll() bool {
	switch failure := s.lastExit.String(); {
	case !s.polled || !s.ended.failed():
		s.polling = polling{}
		return true
	case failure != s.failure:
		s.polling = polling{futile: 1, failure: failure}
	default:
		s.polled, s.futile = false, s.futile+1
	}
	return strings.TrimRight(strconv.Itoa(s.futile), "0") == "1"
}
