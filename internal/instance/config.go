package instance

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/instance/policy"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/sm"
	"github.com/halinit/halinit/sm/vintf"
)

// mayBoot lets errors pass, at the cost of their lines, unless that would open
// what a policy was meant to close.
func (in *instance) mayBoot(loaded *inputs.Inputs) error {
	if in.options.Strict && loaded.Diagnostics.HasErrors() {
		return errors.New("not booting, since there are errors and --strict is given")
	}
	for _, file := range loaded.Config.Files {
		if file.MayHaveLostDeny {
			return fmt.Errorf("not booting, since the errors in %s could cost it a deny block", file.Name)
		}
	}
	return nil
}

// configure gives the policy and the service manager their share of the files.
func (in *instance) configure(loaded *inputs.Inputs) {
	in.config.Store(loaded.Config)
	in.policy.Store(policy.New(loaded.Config, uint32(os.Geteuid())))
	var providers []sm.Service
	for _, service := range loaded.Config.Services {
		provider := sm.Service{Name: service.Name}
		for _, line := range service.Interfaces {
			provider.Interfaces = append(provider.Interfaces, line.String())
		}
		providers = append(providers, provider)
	}
	in.manager.Configure((*vintf.Manifest)(loaded.Manifest), providers)
}

// startProvider is the service manager's ctl.interface_start.
func (in *instance) startProvider(ctx context.Context, name string) error {
	const verb = "interface_start"
	err := in.supervisor.Control(ctx, verb, name)
	if errors.Is(err, machine.ErrUnknown) {
		// A reload tells the manager of a new service before it tells the supervisor.
		in.applying.Lock()
		defer in.applying.Unlock()
		err = in.supervisor.Control(ctx, verb, name)
	}
	return err
}

func (in *instance) logDiagnostics(list diag.List) {
	for _, d := range list {
		level := slog.LevelWarn
		if d.Severity == diag.Error {
			level = slog.LevelError
		}
		in.log.Log(context.Background(), level, d.Position.String()+": "+d.Message, "code", d.Code)
	}
}
