package machine

import "slices"

// This file supplies what Android's stock init.rc expects from parts of Android
// that are not there.

const apexStatus = "apexd.status"

// coldBootDone stands for ueventd's report. A container's devices are there already.
func (m *Machine) coldBootDone() { m.setDefault("ro.cold_boot_done", "true") }

// mountedAll does what Android does once it has mounted a /data that needs no
// decryption, whatever became of the mounts. The stock init.rc starts zygote and
// the classes main and late_start on these.
func (m *Machine) mountedAll(c *Command) {
	if !slices.Contains(c.Args, "--early") {
		m.setDefault("ro.crypto.state", "unsupported")
		m.trigger("nonencrypted")
	}
}

// standInForApexd gives apexd.status back the value that the boot began with, if
// that is what a command waits for and there is no apexd to set it. The stock
// init.rc clears it first, which would undo a --prop that stands for the daemon.
func (m *Machine) standInForApexd(want setting) {
	if want == (setting{apexStatus, m.givenApexStatus}) && m.config.Service("apexd") == nil {
		m.setDefault(want.name, want.value)
	}
}

// setDefault sets a property unless it has a value.
func (m *Machine) setDefault(name, value string) {
	if m.host.Property(name) == "" {
		m.host.SetProperty(name, value)
	}
}
