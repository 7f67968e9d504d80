package mock

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/text/suggest"
)

// line is one line of "halinit trace --json". A mock needs only some of its members.
type line struct {
	Interface, Instance, Method string
	Args, Results               json.RawMessage
	Error                       *string
	Exception                   hwbinder.Exception
	Status                      hwbinder.Status
	Code                        *uint32
	Unfinished                  bool
	Missed                      uint64
	Time                        string
	Micros                      float64

	number int
}

// memberNames are all that a line may have today. Any other is ignored, unless it looks like a slip.
func memberNames() []string {
	return strings.Fields("time caller server interface instance method oneway unfinished args results error exception status micros code request reply missed")
}

// parseLines also takes objects that spread over several lines, as jq writes them.
func parseLines(path, text string) (lines []line, err error) {
	decoder, number, counted := json.NewDecoder(strings.NewReader(text)), 1, 0
	for {
		start := len(text) - len(strings.TrimLeft(text[decoder.InputOffset():], " \t\r\n"))
		number, counted = number+strings.Count(text[counted:start], "\n"), start
		var raw json.RawMessage
		if err = decoder.Decode(&raw); errors.Is(err, io.EOF) {
			return lines, nil
		}
		l := line{number: number}
		if err != nil {
			err = fmt.Errorf("the line is not JSON: %w", err)
		} else {
			err = l.parse(raw)
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, number, err)
		}
		lines = append(lines, l)
	}
}

func (l *line) parse(raw json.RawMessage) error {
	var members map[string]json.RawMessage
	if json.Unmarshal(raw, &members) != nil {
		return errors.New(`expected an object on each line, such as {"method": "get", "results": {"value": 1}}`)
	}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if hint := suggest.Hint(name, slices.Values(memberNames())); hint != "" && !slices.Contains(memberNames(), name) {
			return fmt.Errorf("a line has no %q%s", name, hint)
		}
	}
	err := json.Unmarshal(raw, l)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%q cannot be this %s", strings.ToLower(wrong.Field), wrong.Value)
	}
	return err
}

// failure returns the error that a line stands for, or nil.
func (l *line) failure() error {
	switch {
	case l.Status != 0:
		return l.Status
	case l.Error == nil && l.Exception == 0:
		return nil
	case l.Error == nil:
		return l.Exception
	}
	return thrown{cmp.Or(l.Exception, hwbinder.ErrIllegalState), *l.Error}
}

// thrown is an exception with exactly the recorded text.
type thrown struct {
	kind hwbinder.Exception
	text string
}

func (t thrown) Error() string { return t.text }
func (t thrown) Unwrap() error { return t.kind }
