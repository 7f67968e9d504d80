package keyword

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

const (
	maxValue       = 91 // bytes, in a property that is not read-only
	maxServiceName = 92
)

// CheckPropertyName returns an error unless name can name a property.
func CheckPropertyName(name string) error { return checkDotted("property", name) }

// CheckServiceName returns an error unless name can name a service. It must
// fit into the name of a property, and into the value of ctl.start.
func CheckServiceName(name string) error {
	if len(name) > maxServiceName {
		return fmt.Errorf("the service name is %d bytes long, and the limit is %d", len(name), maxServiceName)
	}
	return checkDotted("service", name)
}

func checkDotted(what, name string) error {
	if name == "" {
		return fmt.Errorf("the %s name is empty", what)
	}
	if r, found := otherThan(name, "_-@:."); found {
		return fmt.Errorf("invalid %s name %q: it has %q, and only letters, digits and _ - @ : . are allowed", what, name, r)
	}
	if name[0] == '.' || name[len(name)-1] == '.' || strings.Contains(name, "..") {
		return fmt.Errorf("invalid %s name %q: a dot cannot be first, last or doubled", what, name)
	}
	return nil
}

// CheckEvent returns an error unless name can name an event.
func CheckEvent(name string) error {
	if name == "" {
		return errors.New("the event name is empty")
	}
	if r, found := otherThan(name, "_-"); found {
		return fmt.Errorf("invalid event name %q: it has %q, and only letters, digits, _ and - are allowed", name, r)
	}
	return nil
}

// otherThan finds a character that is no ASCII letter or digit, nor in extra.
func otherThan(s, extra string) (rune, bool) {
	for _, r := range s {
		plain := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
		if !plain && !strings.ContainsRune(extra, r) {
			return r, true
		}
	}
	return 0, false
}

// CheckPropertyValue returns an error unless the property can hold the value.
func CheckPropertyValue(name, value string) error {
	if len(value) > maxValue && !strings.HasPrefix(name, "ro.") {
		return fmt.Errorf("the value for %s is %d bytes long; the limit is %d, except for ro.* properties", name, len(value), maxValue)
	}
	if !utf8.ValidString(value) {
		return fmt.Errorf("the value for %s is not UTF-8", name)
	}
	return nil
}
