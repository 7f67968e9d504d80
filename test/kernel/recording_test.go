package kernel

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/testkit"
)

var le = binary.LittleEndian

// recorded returns the code and the bytes of a transaction in testdata. The
// objects stand for the binders in it.
func recorded(t *testing.T, name string, objects ...driver.Object) (code uint32, p *driver.Parcel) {
	t.Helper()
	text, err := os.ReadFile("testdata/transactions.txt")
	testkit.Must(t, err)
	for paragraph := range strings.SplitSeq(string(text), "\n\n") {
		header, body, _ := strings.Cut(paragraph, "\n")
		if found, codeText, _ := strings.Cut(header, " "); found == name {
			number, _ := strconv.ParseUint(codeText, 0, 32) // A reply has none.
			p = &driver.Parcel{Objects: objects}
			for line := range strings.Lines(body) {
				addRecordedLine(t, p, strings.Fields(line))
			}
			return uint32(number), p
		}
	}
	t.Fatalf("no transaction %q was recorded", name)
	return 0, nil
}

func addRecordedLine(t *testing.T, p *driver.Parcel, fields []string) {
	t.Helper()
	if fields[0] != "data" {
		p.Offsets = append(p.Offsets, uint64(len(p.Data)))
	}
	var err error
	p.Data, err = hex.AppendDecode(p.Data, []byte(fields[1]))
	testkit.Must(t, err)
	if len(fields) > 2 {
		p.Buffers, err = hex.AppendDecode(p.Buffers, []byte(fields[2]))
		testkit.Must(t, err)
		p.Buffers = append(p.Buffers, make([]byte, -len(p.Buffers)&7)...)
	}
}

// withoutAddresses returns a parcel's bytes, less those that a driver fills in.
func withoutAddresses(p *driver.Parcel) []byte {
	data, buffers := bytes.Clone(p.Data), bytes.Clone(p.Buffers)
	var starts []uint64 // of each object's contents
	var end uint64
	for _, offset := range p.Offsets {
		object := data[offset:]
		starts = append(starts, end)
		clear(object[8:16])
		if le.Uint32(object) != abi.TypeBuffer {
			le.PutUint32(object, abi.TypeHandle)
			continue
		}
		end += (le.Uint64(object[16:]) + 7) &^ 7
		if hasParent := le.Uint32(object[4:])&1 != 0; hasParent {
			clear(buffers[starts[le.Uint64(object[24:])]+le.Uint64(object[32:]):][:8])
		}
	}
	return append(data, buffers...)
}

func checkRecorded(t *testing.T, got *driver.Parcel, name string) {
	t.Helper()
	_, want := recorded(t, name)
	if !slices.Equal(got.Offsets, want.Offsets) || !bytes.Equal(withoutAddresses(got), withoutAddresses(want)) {
		t.Errorf("got %x with objects at %v\nlibgbinder accepted %x at %v as %s",
			withoutAddresses(got), got.Offsets, withoutAddresses(want), want.Offsets, name)
	}
}
