package instance

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/sys/elfdeps"
)

const (
	settleProperty = "ro.halinit.settle_ms"
	settleLimit    = 2 * time.Minute

	// A service has settled once its calm has reached enoughCalm. Each look that
	// finds it asleep adds one, and each that finds it at work takes away several,
	// so that one which polls for its hardware settles too.
	lookInterval = 50 * time.Millisecond
	enoughCalm   = 30
	workCost     = 4
)

// settler returns what holds the command back under --chroot, so that it finds the HALs registered.
//
// A phone's rc files seldom say what a service will register, and without the
// hardware many never do. But none goes to sleep before it has done what it can.
func (in *instance) settler(config *rcload.Config) func(context.Context) {
	root := in.options.Inputs.Root
	limit := settleLimit
	if milliseconds, err := strconv.ParseUint(in.store.Get(settleProperty), 10, 32); err == nil {
		limit = time.Duration(milliseconds) * time.Millisecond
	}
	if root.ChrootDir() == "" || limit == 0 {
		return nil
	}
	return func(ctx context.Context) {
		calm, programs := map[string]int{}, elfdeps.New(root)
		for _, service := range config.Services {
			if len(service.Interfaces) > 0 || strings.Contains(service.Args[0], "/bin/hw/") || programs.IsAndroids(service.Args[0]) {
				calm[service.Name] = 0
			}
		}
		for looks, end := 0, time.Now().Add(limit); ; looks++ {
			report, err := in.supervisor.Status(ctx)
			busy := strings.Join(unsettled(report.Services, calm), " ")
			switch {
			case err != nil || busy == "":
				return
			case time.Now().After(end):
				in.log.Warn("starting the command, though some services are still busy", "services", busy, "after", limit)
				return
			case looks == 0:
				in.log.Info("the command waits until the HALs have settled", "services", busy)
			}
			time.Sleep(lookInterval)
		}
	}
}

// unsettled takes one look at the services in calm, and drops those that are down or have settled.
func unsettled(services []status.Service, calm map[string]int) (names []string) {
	for _, service := range services {
		score, watched := calm[service.Name]
		switch {
		case !watched:
			continue
		case service.State == status.Starting || service.PID != 0 && atWork(service.PID):
			score = max(score-workCost, 0)
		default:
			score++
		}
		if score >= enoughCalm || service.State == status.Stopped || service.LastExit != nil {
			delete(calm, service.Name)
		} else {
			calm[service.Name], names = score, append(names, service.Name)
		}
	}
	return names
}

// atWork reports whether any of a process's threads runs, or waits for a CPU or the disk.
func atWork(pid int) bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", pid)) // The pattern is good.
	for _, thread := range threads {
		stat, _ := os.ReadFile(thread) // It may have ended.
		if state := stat[bytes.LastIndexByte(stat, ')')+1:]; bytes.HasPrefix(state, []byte(" R")) || bytes.HasPrefix(state, []byte(" D")) {
			return true
		}
	}
	return false
}
