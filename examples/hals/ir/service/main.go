// Command service is the ir HAL. It is started at boot and runs until it is stopped.
package main

//go:generate go run github.com/halinit/halinit/cmd/halgen -r android.hardware:../.. -L go -o .. android.hardware.ir@1.0

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"

	ir "github.com/halinit/halinit/examples/hals/ir/android.hardware.ir/v1_0"
	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hwbinder"
)

// transmitter is a device whose hardware is two files in a folder: "carriers" has
// a line of MIN MAX for each band, and "transmit" gets each pattern that is sent.
type transmitter struct{ dir string }

func (t transmitter) Transmit(_ context.Context, carrierFreq int32, pattern []int32) (bool, error) {
	err := t.send(carrierFreq, pattern)
	if err != nil {
		log.Print("cannot transmit: ", err)
	}
	return err == nil, nil
}

func (t transmitter) GetCarrierFreqs(context.Context) (bool, []ir.ConsumerIrFreqRange, error) {
	bands, err := t.bands()
	if err != nil {
		log.Print("cannot list the carriers: ", err)
	}
	return err == nil, bands, nil
}

// Debug answers "lshal debug".
func (t transmitter) Debug(_ context.Context, out *hwbinder.Handle, _ []string) error {
	last, err := os.ReadFile(t.dir + "/transmit")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out.Files[0], "last transmission: %s\n", cmp.Or(strings.TrimSpace(string(last)), "none"))
	return err
}

func (t transmitter) send(freq int32, pattern []int32) error {
	bands, err := t.bands()
	if err != nil {
		return err
	}
	holds := func(b ir.ConsumerIrFreqRange) bool { return int64(b.Min) <= int64(freq) && int64(freq) <= int64(b.Max) }
	if !slices.ContainsFunc(bands, holds) {
		return fmt.Errorf("no carrier at %d Hz", freq)
	}
	if slices.ContainsFunc(pattern, func(micros int32) bool { return micros < 0 }) {
		return errors.New("the pattern has a negative duration")
	}
	return os.WriteFile(t.dir+"/transmit", fmt.Appendln(nil, freq, pattern), 0o644)
}

func (t transmitter) bands() ([]ir.ConsumerIrFreqRange, error) {
	text, err := os.ReadFile(t.dir + "/carriers")
	if err != nil {
		return nil, err
	}
	var bands []ir.ConsumerIrFreqRange
	for line := range strings.Lines(string(text)) {
		var band ir.ConsumerIrFreqRange
		if _, err := fmt.Sscan(line, &band.Min, &band.Max); err != nil {
			return nil, fmt.Errorf("%s/carriers: %q is not MIN MAX", t.dir, line)
		}
		bands = append(bands, band)
	}
	return bands, nil
}

func main() {
	log.SetFlags(0)
	ctx := context.Background()
	device := transmitter{os.Getenv("HALINIT_ROOT") + "/sys/class/ir/ir0"}
	if err := ir.RegisterIConsumerIr(ctx, "default", device); err != nil {
		log.Fatal(err)
	}
	if err := hal.Serve(ctx); err != nil {
		log.Fatal(err)
	}
}
