// Package saved keeps persistent properties on disk, in Android's file format: a
// protocol buffer of repeated field 1, each a message of a name (1) and a value (2).
package saved

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/halinit/halinit/internal/text/proprule"
)

const (
	fieldProperty = 1
	fieldName     = 1
	fieldValue    = 2
)

// Values maps names to values.
type Values map[string]string

// Size returns about how many bytes the values take in a file.
func (v Values) Size() (size int) {
	const framing = 6
	for name, value := range v {
		size += framing + len(name) + len(value)
	}
	return size
}

func encode(values Values) []byte {
	var file, message []byte
	for _, name := range slices.Sorted(maps.Keys(values)) {
		message = protowire.AppendString(protowire.AppendTag(message[:0], fieldName, protowire.BytesType), name)
		message = protowire.AppendString(protowire.AppendTag(message, fieldValue, protowire.BytesType), values[name])
		file = protowire.AppendBytes(protowire.AppendTag(file, fieldProperty, protowire.BytesType), message)
	}
	return file
}

func decode(file []byte) (Values, error) {
	values := Values{}
	err := eachField(file, func(number protowire.Number, message []byte) error {
		if number != fieldProperty {
			return fmt.Errorf("unknown field %d", number)
		}
		name, value, err := decodeProperty(message)
		values[name] = value
		return err
	})
	if err != nil {
		return nil, err
	}
	return values, nil
}

func decodeProperty(message []byte) (name, value string, err error) {
	err = eachField(message, func(number protowire.Number, text []byte) error {
		switch number {
		case fieldName:
			name = string(text)
		case fieldValue:
			value = string(text)
		default:
			return fmt.Errorf("unknown field %d", number)
		}
		return nil
	})
	if err != nil {
		return "", "", err
	}
	if !proprule.Persistent(name) {
		return "", "", fmt.Errorf("%.100q is not a persistent property", name)
	}
	if err := proprule.Check(name, value); err != nil {
		return "", "", fmt.Errorf("%.100q: %w", name, err)
	}
	return name, value, nil
}

// eachField visits the fields of a message, all of which must be strings or
// messages. Skipping others, as is usual, would let damage pass for an empty
// file, which the next save would replace.
func eachField(message []byte, visit func(protowire.Number, []byte) error) error {
	for len(message) > 0 {
		number, kind, n := protowire.ConsumeTag(message)
		if n < 0 || kind != protowire.BytesType {
			return errors.New("it is not a list of properties")
		}
		content, size := protowire.ConsumeBytes(message[n:])
		if size < 0 {
			return errors.New("it ends in the middle of a property")
		}
		if err := visit(number, content); err != nil {
			return err
		}
		message = message[n+size:]
	}
	return nil
}
