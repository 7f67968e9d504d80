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
	"unicode/utf8"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/textfile"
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
	Caller, Server              int
	Micros                      float64

	number int
}

// memberNames are all that a line may have today. Any other is ignored, unless it looks like a slip.
func memberNames() []string {
	return strings.Fields("time caller server interface instance method oneway unfinished args results error exception status micros code request reply missed")
}

// parseLines also takes objects that spread over several lines, or one array of them, as jq writes them.
func parseLines(path, text string) (lines []line, err error) {
	decoder, number, counted := json.NewDecoder(strings.NewReader(text)), 1, 0
	inArray := strings.HasPrefix(strings.TrimSpace(text), "[") && json.Valid([]byte(text))
	if inArray {
		_, _ = decoder.Token() // It is valid.
	}
	for !inArray || decoder.More() {
		start := len(text) - len(strings.TrimLeft(text[decoder.InputOffset():], ", \t\r\n"))
		number, counted = number+strings.Count(text[counted:start], "\n"), start
		var raw json.RawMessage
		if err = decoder.Decode(&raw); errors.Is(err, io.EOF) {
			break
		}
		l := line{number: number}
		if err != nil {
			err = notJSON(text[start:], err)
		} else {
			err = l.parse(raw)
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, number, err)
		}
		lines = append(lines, l)
	}
	return lines, nil
}

// notJSON names a character of the line that looks like another, such as a curly quote, if it has one.
func notJSON(rest string, err error) error {
	line, _, _ := strings.Cut(rest, "\n")
	if oddity, found := textfile.FindOddity(line); found {
		return fmt.Errorf("the line is not JSON: %w; it has %s", err, oddity)
	}
	return fmt.Errorf("the line is not JSON: %w", err)
}

func (l *line) parse(raw json.RawMessage) error {
	if !utf8.Valid(raw) { // Package json would change it in silence.
		return errors.New(`the line is not UTF-8; save the file as UTF-8, and write any other byte, such as e9, as \udce9`)
	}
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
