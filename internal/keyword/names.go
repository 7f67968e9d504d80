package keyword

import (
	"errors"
	"fmt"
	"strings"

	"github.com/halinit/halinit/internal/text/proprule"
)

const maxServiceName = 92

// EnvPrefix begins the names by which expansions and conditions reach halinit's
// own environment, where no property has that name.
const EnvPrefix = "env."

// CheckPropertyName returns an error, which quotes name, unless it can name a property.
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
	if err := proprule.CheckName(name); err != nil {
		return fmt.Errorf("invalid %s name %q%s", what, name, strings.TrimPrefix(err.Error(), proprule.ErrInvalidName.Error()))
	}
	return nil
}

// CheckPropertyValue returns an error unless the property can hold the value.
func CheckPropertyValue(name, value string) error {
	if err := proprule.CheckValue(name, value); err != nil {
		return fmt.Errorf("invalid value for %s%s", name, strings.TrimPrefix(err.Error(), proprule.ErrInvalidValue.Error()))
	}
	return nil
}

// CheckEvent returns an error unless name can name an event.
func CheckEvent(name string) error {
	if name == "" {
		return errors.New("the event name is empty")
	}
	for _, r := range name {
		if allowed := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '_' || r == '-'; !allowed {
			return fmt.Errorf("invalid event name %q: %q is not allowed; use letters, digits, _ and -", name, string(r))
		}
	}
	return nil
}
