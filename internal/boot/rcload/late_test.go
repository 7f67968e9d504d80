package rcload_test

import (
	"errors"
	"path/filepath"
	"testing"

	initrc "github.com/halinit/halinit/etc/init"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/diagtest"
)

func TestTooLate(t *testing.T) {
	files := testkit.Files{"a.rc": `
service web /bin/web --port ${web.port:-80} --socket=/run/web/api /etc/web.conf
    workdir /srv/web
service job /bin/job /run/job ${job.mode}
    disabled
service other /bin/other /run/other
    class other
on post-fs-data
    mkdir /run/web
on boot
    export A 1
    restart web
on boot
    export B 1 #= warning too-late "web"
    setprop web.port 8080 #= warning too-late "web"
    mkdir /run/web #= warning too-late "web"
    mkdir /srv/web #= warning too-late "web"
    copy /a /etc/web.conf #= warning too-late "web"
    copy /etc/web.conf /a
    mkdir /run/we
    mkdir /run/job
    mkdir /run/other
    setprop job.mode 1
`}
	dir := files.Tree(t)
	config, problems, err := rcload.Load(rcload.Options{Embedded: initrc.Script, Paths: []string{filepath.Join(dir, "a.rc")}})
	testkit.Must(t, errors.Join(err, problems.Err()))
	diagtest.Match(t, dir, files, config.TooLate())
}
