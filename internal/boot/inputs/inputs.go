// Package inputs loads all that a boot would read, for the commands that study
// a boot without running it.
package inputs

import (
	"os"
	"slices"
	"sync"

	initrc "github.com/halinit/halinit/etc/init"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/manager/vintf"
	"github.com/halinit/halinit/internal/prop/propfile"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
)

// Request is the command line that run, check, simulate and why have in common.
type Request struct {
	Root  rootfs.Root
	Given map[string]string // from --prop
	Paths []string
	// Only keeps the usual places out even when there are no Paths.
	Only bool
	// PID1 lets Android's own places count on the real root, as they always
	// do below another.
	PID1 bool
	// Elsewhere says that the Paths may be meant for an image that is not at hand.
	Elsewhere bool
	// Supply, if set, is asked for each script before it is read.
	Supply rcload.Supplier
	// Env stands in for the environment of this process, unless it is nil.
	Env map[string]string
	// KeepText and Kept are as in [rcload.Options].
	KeepText bool
	Kept     map[string][]byte
}

// Inputs is what a boot would start from.
type Inputs struct {
	Request
	Properties map[string]string
	Types      *proprule.Types
	Config     *rcload.Config
	Manifest   *vintf.Manifest
	// Diagnostics is what loading found, in order, and what a boot would log.
	Diagnostics diag.List
	// ManifestOnAndroid is what only Android's libvintf would refuse or ignore.
	ManifestOnAndroid diag.List
}

// Load reads properties, scripts and manifests. The Inputs are always usable.
// The error is not nil only if one of the Paths could not be read, which the
// diagnostics say too.
func Load(request Request) (*Inputs, error) {
	androidPlaces := request.PID1 || !request.Root.IsReal()
	properties := propfile.Load(propfile.Options{Root: request.Root, AndroidPlaces: androidPlaces, Given: request.Given})
	in := &Inputs{Request: request, Properties: properties.Values, Types: properties.Types, Manifest: &vintf.Manifest{}}
	config, scripts, err := rcload.Load(rcload.Options{
		Root: request.Root, Paths: request.Paths, Only: request.Only, PID1: request.PID1, Elsewhere: request.Elsewhere,
		Embedded: initrc.Script, Property: in.Property, Supply: request.Supply, KeepText: request.KeepText, Kept: request.Kept,
		Getenv: request.getenv, VendorLevel: sync.OnceValue(func() int { return propfile.VendorLevel(request.Root, in.Property) }),
	})
	var problems vintf.Problems
	if androidPlaces {
		in.Manifest, problems = vintf.Load(request.Root.Dir(), in.Property)
	}
	in.Config, in.ManifestOnAndroid = config, problems.Android
	in.Diagnostics = slices.Concat(properties.Diagnostics, scripts, problems.Diagnostics)
	in.Diagnostics.Sort()
	return in, err
}

func (r Request) getenv(name string) string {
	if r.Env != nil {
		return r.Env[name]
	}
	return os.Getenv(name)
}

// Property returns a property's value before the first action runs.
func (in *Inputs) Property(name string) string { return in.Properties[name] }
