// Package textfile reads text as people save it. Every format that halinit
// parses goes through it, so that a byte-order mark, UTF-16 or Windows line
// ends mean the same everywhere.
//
// Bytes that are not UTF-8 are kept: in a comment they are harmless, and a
// parser that meets them elsewhere names the cause with [FindOddity].
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// MaxSize is the size in bytes of the largest file that is read.
const MaxSize = 16 << 20

var (
	// ErrTooLarge means that a file is larger than MaxSize.
	ErrTooLarge = fmt.Errorf("the file is larger than the limit of %d MiB", MaxSize>>20)
	// ErrNotText means that a file is binary, or text in a broken encoding.
	ErrNotText = errors.New("not a text file")
)

// Encoding is how a file was saved. Its value reads well in a message.
type Encoding string

// The encodings that a file can mark or reveal.
const (
	Plain   Encoding = "UTF-8"
	UTF8BOM Encoding = "UTF-8 with a byte-order mark"
	UTF16   Encoding = "UTF-16"
)

const bom = "\uFEFF"

// Text is a decoded file.
type Text struct {
	// Content has "\n" line ends and no byte-order mark. Its lines are
	// numbered as those of the file are.
	Content  string
	Encoding Encoding
	// BareCR is set if the file's lines ended in a carriage return alone.
	BareCR bool
}

// ReadFile reads and decodes the file at path. Its errors are *fs.PathError.
func ReadFile(path string) (Text, error) {
	raw, err := ReadRawFile(path)
	if err != nil {
		return Text{}, err
	}
	text, err := Decode(raw)
	if err != nil {
		return Text{}, &fs.PathError{Op: "read", Path: path, Err: err}
	}
	return text, nil
}

// ReadLargeFile is ReadFile for what a program has recorded, with a limit of its own in bytes.
func ReadLargeFile(path string, limit int) (text Text, err error) {
	file, err := os.Open(path)
	if err != nil {
		return Text{}, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if err != nil {
		return Text{}, err
	}
	if len(raw) > limit {
		err = fmt.Errorf("the file is larger than the limit of %d MiB", limit>>20)
	} else if text, err = decode(raw); err == nil {
		return text, nil
	}
	return Text{}, &fs.PathError{Op: "read", Path: path, Err: err}
}

// Read reads and decodes r.
func Read(r io.Reader) (Text, error) {
	raw, err := ReadRaw(r)
	if err != nil {
		return Text{}, err
	}
	return Decode(raw)
}

// ReadRawFile is ReadRaw for the file at path. Its errors are *fs.PathError.
func ReadRawFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := ReadRaw(file)
	if errors.Is(err, ErrTooLarge) {
		err = &fs.PathError{Op: "read", Path: path, Err: err}
	}
	return raw, err
}

// ReadRaw reads at most MaxSize bytes and leaves the decoding to the caller.
func ReadRaw(r io.Reader) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > MaxSize {
		return nil, ErrTooLarge
	}
	return raw, nil
}

// Decode turns the bytes of a file into its text.
func Decode(raw []byte) (Text, error) {
	if len(raw) > MaxSize {
		return Text{}, ErrTooLarge
	}
	return decode(raw)
}

func decode(raw []byte) (Text, error) {
	if bytes.HasPrefix(raw, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(raw, []byte("\x00\x00\xfe\xff")) {
		return Text{}, fmt.Errorf("%w: it is saved as UTF-32; save it as UTF-8", ErrNotText)
	}
	text := Text{Encoding: Plain}
	if order := utf16Order(raw); order != nil {
		content, err := decodeUTF16(raw, order)
		if err != nil {
			return Text{}, err
		}
		text = Text{Content: content, Encoding: UTF16}
	} else {
		text.Content = string(raw)
	}
	text.Content, text.BareCR = unixLineEnds(text.Content)
	unmarked := withoutMarks(text.Content)
	if text.Encoding == Plain && unmarked != text.Content {
		text.Encoding = UTF8BOM
	}
	text.Content = unmarked
	if at := strings.IndexByte(text.Content, 0); at >= 0 {
		line := strings.Count(text.Content[:at], "\n") + 1
		return Text{}, fmt.Errorf("%w: line %d has a NUL byte", ErrNotText, line)
	}
	return text, nil
}

// withoutMarks drops byte-order marks from the start of every line, where
// concatenating files leaves them.
func withoutMarks(s string) string {
	if !strings.Contains(s, bom) {
		return s
	}
	var out strings.Builder
	for line := range strings.Lines(s) {
		out.WriteString(strings.TrimLeft(line, bom))
	}
	return out.String()
}

// unixLineEnds makes every line end "\n". A carriage return alone ends a line
// only in a file that has no other kind of line end.
func unixLineEnds(s string) (converted string, bareCR bool) {
	if !strings.Contains(s, "\r") {
		return s, false
	}
	if !strings.Contains(strings.TrimSuffix(s, "\n"), "\n") && strings.Contains(strings.TrimRight(s, "\r\n"), "\r") {
		return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(s), true
	}
	lines := strings.Split(s, "\n")
	for i, line := range lines {
		lines[i] = strings.TrimRight(line, "\r")
	}
	return strings.Join(lines, "\n"), false
}

// utf16Order returns the byte order of UTF-16 text, or nil for anything else.
// Without a mark, it goes by the first two characters, which are ASCII in
// nearly every file of these formats.
func utf16Order(raw []byte) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		ascii := func(at int) bool {
			unit := order.Uint16(raw[at:])
			return unit >= '\t' && unit < utf8.RuneSelf
		}
		if len(raw) >= 2 && order.Uint16(raw) == 0xFEFF || len(raw) >= 4 && ascii(0) && ascii(2) {
			return order
		}
	}
	return nil
}

func decodeUTF16(raw []byte, order binary.ByteOrder) (string, error) {
	if len(raw)%2 != 0 {
		return "", fmt.Errorf("%w: it starts as UTF-16 but ends in half a character; was UTF-8 appended to it?", ErrNotText)
	}
	units := make([]uint16, len(raw)/2)
	for i := range units {
		units[i] = order.Uint16(raw[2*i:])
	}
	return string(utf16.Decode(units)), nil
}

// Placeholder is what Scrub leaves for a byte that is not UTF-8.
const Placeholder = utf8.RuneError

// Scrub replaces each byte that is not UTF-8 with Placeholder, for parsers that
// refuse such bytes even in comments. Lines and columns stay as they were, and
// FindOddity still names the cause where one turns up in a value.
func Scrub(content string) string {
	if utf8.ValidString(content) {
		return content
	}
	return string([]rune(content))
}
