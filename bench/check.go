package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/halinit/halinit/bench/internal/harness"
)

func tenfoldFiles(r *harness.Run) error {
	results, err := harness.SideBySide(r, checkFiles(4000), checkFiles(400))
	if err != nil {
		return err
	}
	r.Compare("check of 4000 rc files", bootTime(results[0]), "400", bootTime(results[1]), harness.AtMost(12))
	r.Compare("… peak RSS", bootMemory(results[0]), "400", bootMemory(results[1]), harness.AtMost(12))
	return nil
}

// halScript has a HAL's service, and three mistakes. One takes a simulated boot to judge.
const halScript = `service vendor.hal%[1]d /vendor/bin/hal%[1]d --level ${vendor.hal%[1]d.level:-1}
    class hal
    user system
    group system input
    interface bench.hal%[1]d@1.0::IHal default
    onrestart restart vendor.helper%[1]d
service vendor.spare%[1]d /vendor/bin/absent%[1]d
    usr system
    disabled
on boot
    mkdir /data/vendor/hal%[1]d 0770 system system
    setprop vendor.hal%[1]d.ready 1
on property:vendor.hal%[1]d.spare=1
    start vendor.spare%[1]d
`

const halFragment = `<manifest version="1.0" type="device">
    <hal><name>bench.hal%d</name><transport>hwbinder</transport><fqname>@1.0::IHal/default</fqname></hal>
</manifest>
`

// checkFiles checks a root that has n scripts, each with its program and its manifest.
func checkFiles(n int) func(*harness.Run) (footprint, error) {
	return func(r *harness.Run) (footprint, error) {
		for name, content := range map[string]string{"etc/init/%d.rc": halScript, "etc/vintf/manifest/%d.xml": halFragment, "bin/hal%d": "#!/bin/hal%d\n"} {
			name = filepath.Join(r.Dir, "vendor", name)
			err := os.MkdirAll(filepath.Dir(name), 0o755)
			for i := 0; i < n && err == nil; i++ {
				err = os.WriteFile(fmt.Sprintf(name, i), fmt.Appendf(nil, content, i), 0o755)
			}
			if err != nil {
				return footprint{}, err
			}
		}
		// It prints when all is done, and more than a pipe holds, so it stays to be measured.
		began := time.Now()
		p, err := r.StartReady(nil, r.Program("halinit"), "check", "--json", "--root", r.Dir)
		if err != nil {
			return footprint{}, err
		}
		elapsed := time.Since(began)
		peak, err := harness.PeakRSS(p.PID)
		return footprint{elapsed, memory{pss: peak}}, err
	}
}
