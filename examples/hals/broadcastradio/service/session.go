package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	radio "github.com/halinit/halinit/examples/hals/broadcastradio/android.hardware.broadcastradio/v2_0"
)

// session is an ITunerSession. It is never registered: only the client that opened it can reach it.
type session struct {
	tuner    *tuner
	callback *radio.ITunerCallbackProxy
}

type station struct {
	frequency uint64
	name      string
}

func (s *session) Tune(ctx context.Context, program radio.ProgramSelector) (radio.Result, error) {
	if program.PrimaryId.Type != uint32(s.tuner.band) {
		return radio.ResultNotSupported, nil
	}
	return s.play(ctx, program, func(stations []station) int {
		return slices.IndexFunc(stations, func(st station) bool { return st.frequency == program.PrimaryId.Value })
	})
}

func (s *session) Scan(ctx context.Context, up, _ bool) (radio.Result, error) {
	return s.play(ctx, radio.ProgramSelector{}, func(stations []station) int {
		if !up {
			slices.Reverse(stations)
		}
		now := s.tuner.frequency
		next := slices.IndexFunc(stations, func(st station) bool { return up && st.frequency > now || !up && st.frequency < now })
		return max(next, 0) // Round the end of the band.
	})
}

// play goes to the station that choose picks, if there is one, and tells the client.
func (s *session) play(ctx context.Context, wanted radio.ProgramSelector, choose func([]station) int) (radio.Result, error) {
	t := s.tuner
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.session != s {
		return radio.ResultInvalidState, nil
	}
	stations, err := readStations(t.stations)
	if err != nil {
		return radio.ResultInternalError, err
	}
	i := choose(stations)
	if i < 0 || i >= len(stations) {
		return radio.ResultOk, s.callback.OnTuneFailed(ctx, radio.ResultTimeout, wanted)
	}
	t.frequency = stations[i].frequency
	id := radio.ProgramIdentifier{Type: uint32(t.band), Value: t.frequency}
	return radio.ResultOk, s.callback.OnCurrentProgramInfoChanged(ctx, radio.ProgramInfo{
		Selector:          radio.ProgramSelector{PrimaryId: id},
		LogicallyTunedTo:  id,
		PhysicallyTunedTo: id,
		InfoFlags:         radio.ProgramInfoFlagsLive | radio.ProgramInfoFlagsTuned,
		SignalQuality:     100,
		Metadata:          []radio.Metadata{{Key: uint32(radio.MetadataKeyProgramName), StringValue: stations[i].name}},
	})
}

func readStations(path string) ([]station, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var stations []station
	for line := range strings.Lines(string(text)) {
		number, name, _ := strings.Cut(strings.TrimSpace(line), " ")
		frequency, err := strconv.ParseUint(number, 10, 64)
		if err != nil {
			return nil, fmt.Errorf("%s: %q is not KHZ NAME", path, line)
		}
		stations = append(stations, station{frequency, name})
	}
	return stations, nil
}
