package lsp

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"

	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/prop/propfile"
	"github.com/halinit/halinit/internal/sys/rootfs"
)

// settings stand for the flags of "halinit check".
type settings struct {
	Android    bool            `json:"android"`
	Root       string          `json:"root"`
	Properties json.RawMessage `json:"properties"`
	Ignore     []string        `json:"ignore"`
}

// ownSection returns what is under "halinit" in an editor's settings, or nil.
func ownSection(all json.RawMessage) json.RawMessage {
	var sections struct{ Halinit json.RawMessage }
	_ = json.Unmarshal(all, &sections) // What is no object has no sections.
	return sections.Halinit
}

// isEmpty counts an empty list too, which is how Lua writes an empty table.
func isEmpty(value json.RawMessage) bool {
	var list []struct{}
	return len(value) == 0 || json.Unmarshal(value, &list) == nil && len(list) == 0
}

// configure takes new settings whole, or else keeps the old ones and says why.
func (s *server) configure(value json.RawMessage) {
	if isEmpty(value) {
		return
	}
	if err := s.apply(value); err != nil {
		s.show(protocol.MessageTypeError, "halinit-lsp cannot use its settings: %v", err)
	}
}

func (s *server) apply(value json.RawMessage) error {
	var given settings
	decoder := json.NewDecoder(bytes.NewReader(value))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&given); err != nil {
		return fmt.Errorf(`%w; expected {"android": true, "root": "DIR", "properties": {"NAME": "VALUE"}, "ignore": ["CODE"]}`, err)
	}
	for _, code := range given.Ignore {
		if err := check.ValidateCode(code); err != nil {
			return err
		}
	}
	var values map[string]string
	if !isEmpty(given.Properties) && json.Unmarshal(given.Properties, &values) != nil {
		return fmt.Errorf(`"properties" is %s; expected {"NAME": "VALUE"}, with each value in quotes`, given.Properties)
	}
	var flags []string
	for name, value := range values {
		flags = append(flags, name+"="+value)
	}
	properties, err := propfile.ParseFlags(flags)
	if err != nil {
		return err
	}
	if given.Root != "" && !filepath.IsAbs(given.Root) && len(s.folders) > 0 {
		given.Root = filepath.Join(s.folders[0], given.Root)
	}
	root, err := rootfs.New(given.Root)
	if err != nil {
		return err
	}
	s.android, s.ignore, s.root, s.properties = given.Android, given.Ignore, root, properties
	return nil
}
