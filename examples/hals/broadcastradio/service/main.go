// Command service is the broadcastradio HAL: two tuners in one process, each an
// instance, that hand out session objects.
package main

//go:generate go run github.com/halinit/halinit/cmd/halgen -r android.hardware:../.. -L go -o .. android.hardware.broadcastradio@2.0

import (
	"context"
	"log"
	"os"
	"sync"

	radio "github.com/halinit/halinit/examples/hals/broadcastradio/android.hardware.broadcastradio/v2_0"
	"github.com/halinit/halinit/hal"
)

// tuner is one radio. Its hardware is a file with a line of KHZ NAME for each
// station on the air, in order of frequency.
type tuner struct {
	product  string
	band     radio.IdentifierType
	stations string

	mu        sync.Mutex
	session   *session
	frequency uint64
}

func (t *tuner) GetProperties(context.Context) (radio.Properties, error) {
	return radio.Properties{Maker: "halinit", Product: t.product, SupportedIdentifierTypes: []uint32{uint32(t.band)}}, nil
}

func (t *tuner) GetAmFmRegionConfig(context.Context, bool) (radio.Result, radio.AmFmRegionConfig, error) {
	if t.band != radio.IdentifierTypeAmfmFrequency {
		return radio.ResultNotSupported, radio.AmFmRegionConfig{}, nil
	}
	fm := radio.AmFmBandRange{LowerBound: 87500, UpperBound: 108000, Spacing: 100, ScanSpacing: 100}
	return radio.ResultOk, radio.AmFmRegionConfig{Ranges: []radio.AmFmBandRange{fm}, FmDeemphasis: radio.DeemphasisD50}, nil
}

func (t *tuner) GetDabRegionConfig(context.Context) (radio.Result, []radio.DabTableEntry, error) {
	if t.band != radio.IdentifierTypeDabFrequency {
		return radio.ResultNotSupported, nil, nil
	}
	return radio.ResultOk, []radio.DabTableEntry{{Label: "5A", Frequency: 174928}, {Label: "12B", Frequency: 225648}}, nil
}

func (t *tuner) OpenSession(_ context.Context, callback *radio.ITunerCallbackProxy) (radio.Result, *radio.ITunerSessionProxy, error) {
	if callback == nil {
		return radio.ResultInvalidArguments, nil, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.session != nil {
		t.session.callback.Release()
	}
	t.session = &session{tuner: t, callback: callback}
	return radio.ResultOk, radio.NewITunerSession(t.session), nil
}

func main() {
	log.SetFlags(0)
	ctx := context.Background()
	for instance, t := range map[string]*tuner{
		"amfm": {product: "FM tuner", band: radio.IdentifierTypeAmfmFrequency},
		"dab":  {product: "DAB tuner", band: radio.IdentifierTypeDabFrequency},
	} {
		t.stations = os.Getenv("HALINIT_ROOT") + "/sys/class/radio/" + instance + "/stations"
		if err := radio.RegisterIBroadcastRadio(ctx, instance, t); err != nil {
			log.Fatal(err)
		}
	}
	if err := hal.Serve(ctx); err != nil {
		log.Fatal(err)
	}
}
