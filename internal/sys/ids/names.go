package ids

import (
	"maps"
	"slices"
)

// Names returns the names of the users, and of the groups, in order.
func (t *Table) Names() (users, groups []string) {
	return slices.Sorted(maps.Keys(t.users)), slices.Sorted(maps.Keys(t.groups))
}
