package hwbinder

import (
	"context"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/kernel"
	"github.com/halinit/halinit/internal/binder/user"
	"github.com/halinit/halinit/internal/sys/rundir"
)

func openDriver(ctx context.Context, dir rundir.Dir, transport rundir.Transport, config driver.Config) (driver.Driver, error) {
	if transport.Device != "" {
		return kernel.Open(ctx, transport.Device, config)
	}
	conn, err := dir.Dial(ctx, "unixpacket", rundir.BinderSocket)
	if err != nil {
		return nil, err
	}
	return user.Open(ctx, conn, config)
}
