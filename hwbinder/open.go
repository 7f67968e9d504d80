package hwbinder

import (
	"context"
	"fmt"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/rundir"
)

func openDriver(_ context.Context, _ rundir.Dir, transport rundir.Transport, _ driver.Config) (driver.Driver, error) {
	return nil, fmt.Errorf("no driver for transport %q", transport)
}
