package kernel

// What needs a kernel is tested in test/conformance and test/kernel.

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/testkit"
)

func TestOpenSaysWhatIsWrongWithThePath(t *testing.T) {
	dir := testkit.Files{"file": ""}.Tree(t)
	for path, advice := range map[string]string{
		filepath.Join(dir, "missing"): "modprobe binder_linux devices=hwbinder",
		dir:                           "name the hwbinder in it",
		filepath.Join(dir, "file"):    "some other kind of file",
		os.DevNull:                    "some other kind of file",
	} {
		_, err := Open(t.Context(), path, driver.Config{})
		if !errors.Is(err, ErrNoDevice) {
			t.Fatalf("opening %s gave %v", path, err)
		}
		testkit.Contains(t, err.Error(), path, advice)
	}
}

type inert struct{ driver.Local }

// One thread may hear of a release after another has heard of the next acquisition.
func TestNodeSurvivesNewsOutOfOrder(t *testing.T) {
	n := nodes{byID: map[uint64]*node{}, byObject: map[driver.Local]*node{}}
	object := new(inert)
	id := n.export(object)
	n.add(id, +1) // acquired
	n.add(id, -1) // settled
	if n.export(object) != id {
		t.Fatal("a live object was given a second id")
	}
	for _, news := range []int{+1, -1, -1} { // acquired again, settled, and only now the first release
		if n.add(id, news); n.find(id) != object {
			t.Fatal("an object was forgotten while the kernel held it")
		}
	}
	if n.add(id, -1); n.find(id) != nil || n.export(object) == id {
		t.Error("a released object, or its id, was kept")
	}
}

func TestDecodeCopiesBuffersAndTrustsNoAddress(t *testing.T) {
	mapping := bytes.Repeat([]byte{0xee}, 4096) // as left by earlier transactions
	d, base := &Driver{device: &device{mapping: mapping}}, addressOf(mapping)
	size := abi.ObjectSize(abi.TypeBuffer)
	le.PutUint32(mapping, abi.TypeBuffer)
	le.PutUint64(mapping[abi.AtBufferLength:], 3)
	le.PutUint64(mapping[size:], 0)
	tx := abi.Transaction{Data: base, DataSize: size, Offsets: base + size, OffsetsSize: 8}

	le.PutUint64(mapping[abi.AtTarget:], base+4093)
	var p driver.Parcel
	testkit.Must(t, d.decode(&tx, &p))
	if want := []byte{0xee, 0xee, 0xee, 0, 0, 0, 0, 0}; !bytes.Equal(p.Buffers, want) || !slices.Equal(p.Offsets, []uint64{0}) {
		t.Errorf("got buffers %x at %v, want %x", p.Buffers, p.Offsets, want)
	}
	for _, address := range []uint64{0, base - 1, base + 4094, base + 4097, 1<<64 - 1} {
		le.PutUint64(mapping[abi.AtTarget:], address)
		if err := d.decode(&tx, new(driver.Parcel)); !errors.Is(err, driver.FailedTransaction) {
			t.Errorf("a buffer at %#x of the mapping gave %v", address-base, err)
		}
	}
}
