// Package lshal lists a running instance's HALs, and dumps the state of one.
package lshal

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/halinit/halinit/hwbinder"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/text/termtext"
)

// HAL is one instance. The JSON names are those that "lshal --json" prints.
type HAL struct {
	Name     string `json:"name"`
	State    string `json:"state"` // one of package registry's
	Service  string `json:"service"`
	PID      int    `json:"pid"` // 0 unless it is running
	Manifest string `json:"manifest"`
	// Clients counts the processes that hold it. ClientPIDs may have fewer, since
	// the kernel's driver tells only their number.
	Clients    int     `json:"clients"`
	ClientPIDs []int32 `json:"client_pids"`
}

// List returns the HALs that are registered, declared or provided, sorted by name.
func List(ctx context.Context) ([]HAL, error) {
	conn, err := hwbinder.Open(ctx, hwbinder.Options{})
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	hals, err := list(ctx, conn)
	if err != nil {
		return nil, fmt.Errorf("cannot list the HALs: %w", err)
	}
	return hals, nil
}

func list(ctx context.Context, conn *hwbinder.Conn) ([]HAL, error) {
	object, err := conn.ContextObject()
	if err != nil {
		return nil, err
	}
	reg, err := registry.Find(ctx, manager12.AsIServiceManager(object))
	if err != nil {
		return nil, err
	}
	hals := []HAL{}
	for after, more := "", true; more; {
		var page []registry.Entry
		if page, more, err = reg.Describe(ctx, after); err != nil {
			return nil, err
		}
		for _, e := range page {
			hals = append(hals, HAL{
				Name: e.Name, State: e.State, Service: e.Service, PID: int(e.Pid), Manifest: e.Manifest,
				Clients: int(e.Clients), ClientPIDs: append([]int32{}, e.ClientPids...),
			})
			after = e.Name
		}
	}
	return hals, nil
}

// PrintJSON writes {"hals": [...]}.
func PrintJSON(w io.Writer, hals []HAL) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(map[string][]HAL{"hals": hals})
}

// Print writes a table for people.
func Print(w io.Writer, hals []HAL) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tSTATE\tSERVICE\tPID\tCLIENTS")
	for _, h := range hals {
		pid := "-"
		if h.PID != 0 {
			pid = strconv.Itoa(h.PID)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n",
			termtext.Escape(h.Name), h.State, termtext.Escape(cmp.Or(h.Service, "-")), pid, h.clients())
	}
	return table.Flush()
}

// clients lists the clients' pids, and counts those whose pid is not known.
func (h HAL) clients() string {
	var parts []string
	for _, pid := range h.ClientPIDs {
		parts = append(parts, strconv.Itoa(int(pid)))
	}
	if unknown := h.Clients - len(h.ClientPIDs); unknown > 0 {
		parts = append(parts, fmt.Sprintf("(%d unnamed)", unknown))
	}
	return cmp.Or(strings.Join(parts, " "), "-")
}
