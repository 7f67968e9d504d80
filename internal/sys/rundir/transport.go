package rundir

import (
	"fmt"
	"os"
	"strings"
)

// Transport is an instance's choice of binder driver. The zero value is the
// userspace driver.
type Transport struct {
	// Device is the kernel's binder device, if that is the driver.
	Device string
}

// String returns the line that stands in the transport file.
func (t Transport) String() string {
	if t.Device == "" {
		return "user"
	}
	return "kernel " + t.Device
}

// Transport returns the choice that the instance published.
func (d Dir) Transport() (Transport, error) {
	data, err := os.ReadFile(d.Path(transportFile))
	if err != nil {
		return Transport{}, fmt.Errorf("cannot learn which binder driver halinit uses: %w", err)
	}
	// Later lines are left to later releases.
	line, _, _ := strings.Cut(string(data), "\n")
	if device, ok := strings.CutPrefix(line, "kernel "); ok && device != "" {
		return Transport{Device: device}, nil
	}
	if line != "user" {
		return Transport{}, fmt.Errorf("%s: unknown transport %q", d.Path(transportFile), line)
	}
	return Transport{}, nil
}
