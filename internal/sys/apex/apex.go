// Package apex reads the manifests of APEXes, the packages in which Android 10 and
// later keep their linker, libc and other libraries.
//
// An APEX is packed, as a zip file that holds a file system image, or flattened,
// as a folder. Either has a manifest at its top, whose name decides its place in /apex.
package apex

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"strings"
)

// Folders returns where a device keeps its APEXes.
func Folders() []string {
	return []string{"/system/apex", "/system_ext/apex", "/product/apex", "/vendor/apex", "/odm/apex"}
}

const maxManifestSize = 1 << 20

// Manifest is what an APEX says of itself.
type Manifest struct {
	Name    string `json:"name"`
	Version int64  `json:"version"`
	// Libraries are those that it offers to programs outside it.
	Libraries []string `json:"provideNativeLibs"`
}

// ReadManifest reads the manifest at the top of an APEX, whose files open opens.
func ReadManifest(open func(name string) (fs.File, error)) (Manifest, error) {
	var m Manifest
	data, err := read(open, "apex_manifest.pb")
	if err == nil {
		err = m.decode(data)
	} else if data, err = read(open, "apex_manifest.json"); err == nil { // Android 10
		err = json.Unmarshal(data, &m)
	}
	if err == nil && (m.Name == "" || m.Name[0] == '.' || strings.ContainsAny(m.Name, "/\x00")) {
		err = errors.New("the APEX has no usable name")
	}
	return m, err
}

func read(open func(string) (fs.File, error), name string) ([]byte, error) {
	file, err := open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxManifestSize))
}

// decode reads the protocol buffer, all of whose fields are numbers or byte strings.
func (m *Manifest) decode(data []byte) error {
	const (
		number, bytes = 0, 2
		name          = 1<<3 | bytes
		version       = 2<<3 | number
		library       = 7<<3 | bytes
	)
	damaged := errors.New("the APEX's manifest is damaged")
	for len(data) > 0 {
		key, n := binary.Uvarint(data)
		if n <= 0 {
			return damaged
		}
		value, size := binary.Uvarint(data[n:])
		if size <= 0 {
			return damaged
		}
		data = data[n+size:]
		var text string
		if kind := key & 7; kind == bytes && value <= uint64(len(data)) {
			text, data = string(data[:value]), data[value:]
		} else if kind != number {
			return damaged
		}
		switch key {
		case name:
			m.Name = text
		case version:
			m.Version = int64(value)
		case library:
			m.Libraries = append(m.Libraries, text)
		}
	}
	return nil
}
