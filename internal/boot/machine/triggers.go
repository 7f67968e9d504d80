package machine

import (
	"slices"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/rcparse"
)

// anyValue is the wildcard in a property trigger.
const anyValue = "*"

// triggers finds the actions that an event sets off, without looking at the others.
type triggers struct {
	// enabled is set while property changes count: from the first sweep until shutdown.
	enabled bool

	actions []*rcload.Action
	// The values are indices into actions, in parse order. Those that name no
	// event are listed under the empty one, and under each of their conditions.
	byEvent   map[string][]int
	bySetting map[setting][]int
}

func (t *triggers) index(actions []*rcload.Action) {
	t.actions, t.byEvent, t.bySetting = actions, map[string][]int{}, map[setting][]int{}
	for i, action := range actions {
		t.byEvent[action.Event] = append(t.byEvent[action.Event], i)
		if action.Event != "" {
			continue
		}
		for _, condition := range action.Conditions {
			key := setting{condition.Property, condition.Value}
			t.bySetting[key] = append(t.bySetting[key], i)
		}
	}
}

// watches reports whether a set can matter to any action.
func (t *triggers) watches(set setting) bool {
	return t.bySetting[set] != nil || t.bySetting[setting{set.name, anyValue}] != nil
}

// match returns the actions that run for e, in parse order. A property that has
// just been set counts with its queued value, and all others with their present one.
func (t *triggers) match(e *event, property func(name string) string) []*rcload.Action {
	candidates, changed := t.byEvent[e.name], ""
	if e.property {
		changed = e.name
		candidates = slices.Concat(t.bySetting[setting{e.name, e.value}], t.bySetting[setting{e.name, anyValue}])
		slices.Sort(candidates)
		candidates = slices.Compact(candidates) // The value may itself be a star.
	}
	fails := func(condition rcparse.Trigger) bool {
		return condition.Property != changed && !Holds(condition, property(condition.Property))
	}
	var matched []*rcload.Action
	for _, i := range candidates {
		if action := t.actions[i]; !slices.ContainsFunc(action.Conditions, fails) {
			matched = append(matched, action)
		}
	}
	return matched
}

// Holds reports whether a condition is met by a property that has not just been set.
func Holds(condition rcparse.Trigger, value string) bool {
	if condition.Value == anyValue {
		return value != ""
	}
	return value == condition.Value
}
