package rcload

import (
	"errors"
	"fmt"

	"github.com/halinit/halinit/rcparse"
)

// ScriptOf makes a script of a file that a program has parsed or put together, and
// that messages call name. Loading trusts what the parser checks, so the file has
// to pass the parser once more.
func ScriptOf(name string, file *rcparse.File) (*Script, error) {
	if file == nil {
		return nil, fmt.Errorf("%s is nil, as it is when it could not be parsed", name)
	}
	for _, service := range file.Services {
		if len(service.Skipped) > 0 {
			line := service.Skipped[0]
			return nil, fmt.Errorf("%s: the option %q of service %s is in error", line.Pos.FileLine(), line.Keyword, service.Name)
		}
	}
	text, unwritable := file.RC()
	_, faults := rcparse.Parse(name, text)
	if err := errors.Join(unwritable.Err(), faults.Err()); err != nil {
		return nil, err
	}
	return &Script{size: len(text), parsed: file}, nil
}
