// Command service is the usb HAL. All its methods are oneway, and it answers
// through the client's callback.
package main

//go:generate go run github.com/halinit/halinit/cmd/halgen -r android.hardware:../.. -L go -o .. android.hardware.usb@1.0

import (
	"context"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	usb "github.com/halinit/halinit/examples/hals/usb/android.hardware.usb/v1_0"
	"github.com/halinit/halinit/hal"
)

// roleFiles gives each type of role its file, and the word there for each value of its enum.
var roleFiles = map[usb.PortRoleType]struct {
	name  string
	words []string
}{
	usb.PortRoleTypeDataRole:  {"data_role", []string{"none", "host", "device"}},
	usb.PortRoleTypePowerRole: {"power_role", []string{"none", "source", "sink"}},
}

// ports is a controller whose hardware is a folder for each port.
type ports struct {
	dir string

	mu       sync.Mutex
	callback *usb.IUsbCallbackProxy
}

func (p *ports) SetCallback(_ context.Context, callback *usb.IUsbCallbackProxy) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.callback.Release()
	p.callback = callback // An argument is the handler's to keep.
	return nil
}

func (p *ports) QueryPortStatus(ctx context.Context) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.report(ctx)
}

func (p *ports) SwitchRole(ctx context.Context, port string, role usb.PortRole) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	status := p.write(port, role)
	if p.callback == nil {
		return nil
	}
	if err := p.callback.NotifyRoleSwitchStatus(ctx, port, role, status); err != nil || status != usb.StatusSuccess {
		return err
	}
	return p.report(ctx)
}

func (p *ports) report(ctx context.Context) error {
	if p.callback == nil {
		return nil
	}
	entries, err := os.ReadDir(p.dir)
	if err != nil {
		log.Print("cannot list the ports: ", err)
		return p.callback.NotifyPortStatusChange(ctx, nil, usb.StatusError)
	}
	var all []usb.PortStatus
	for _, entry := range entries {
		port := usb.PortStatus{
			PortName:           entry.Name(),
			CurrentDataRole:    usb.PortDataRole(p.read(entry.Name(), usb.PortRoleTypeDataRole)),
			CurrentPowerRole:   usb.PortPowerRole(p.read(entry.Name(), usb.PortRoleTypePowerRole)),
			CurrentMode:        usb.PortModeUfp,
			CanChangeDataRole:  true,
			CanChangePowerRole: true,
			SupportedModes:     usb.PortModeDrp,
		}
		if port.CurrentDataRole == usb.PortDataRoleHost {
			port.CurrentMode = usb.PortModeDfp
		}
		all = append(all, port)
	}
	return p.callback.NotifyPortStatusChange(ctx, all, usb.StatusSuccess)
}

// read returns a port's role, or 0 for none.
func (p *ports) read(port string, kind usb.PortRoleType) int {
	file := roleFiles[kind]
	text, err := os.ReadFile(filepath.Join(p.dir, port, file.name))
	if err != nil {
		log.Print("cannot read a role: ", err)
	}
	return max(slices.Index(file.words, strings.TrimSpace(string(text))), 0)
}

func (p *ports) write(port string, role usb.PortRole) usb.Status {
	// The name comes from a client, so it is looked for, not just made into a path.
	entries, _ := os.ReadDir(p.dir)
	if !slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return entry.Name() == port }) {
		return usb.StatusInvalidArgument
	}
	file := roleFiles[role.Type]
	if role.Role == 0 || int(role.Role) >= len(file.words) {
		return usb.StatusUnrecognizedRole
	}
	if err := os.WriteFile(filepath.Join(p.dir, port, file.name), []byte(file.words[role.Role]+"\n"), 0o644); err != nil {
		log.Print("cannot switch a role: ", err)
		return usb.StatusError
	}
	return usb.StatusSuccess
}

func main() {
	log.SetFlags(0)
	ctx := context.Background()
	if err := usb.RegisterIUsb(ctx, "default", &ports{dir: os.Getenv("HALINIT_ROOT") + "/sys/class/typec"}); err != nil {
		log.Fatal(err)
	}
	if err := hal.Serve(ctx); err != nil {
		log.Fatal(err)
	}
}
