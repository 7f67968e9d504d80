package wire

import (
	"bytes"
	"errors"
	"testing"

	"github.com/halinit/halinit/internal/prop/proprule"
)

func TestReplyCarriesTheCauseOnlyWhenAsked(t *testing.T) {
	denied := &Error{PermissionDenied, "not you"}
	if got := (Request{Name: "ctl.stop"}).AppendReply(nil, denied); string(got) != "\x20\x00\x00\x00" {
		t.Errorf("Android's client is sent %q", got)
	}
	reply := Request{Name: "ctl.stop", WantsCause: true}.AppendReply(nil, denied)
	if err := ReadReply(bytes.NewReader(reply)); !errors.Is(err, proprule.ErrPermission) || err.Error() != "not you" {
		t.Errorf("halinit's client reads %v", err)
	}
	if err := ReadReply(bytes.NewReader([]byte("\x0b\x00\x00\x00"))); !errors.Is(err, proprule.ErrReadOnly) {
		t.Errorf("a bare code reads as %v", err)
	}
}

func FuzzProtocol(f *testing.F) {
	f.Add(AppendRequest(nil, "a.b", "c"))
	f.Add(append([]byte{1, 0, 0, 0}, bytes.Repeat([]byte("x"), 124)...))
	f.Add([]byte("\x01\x00\x02\x00\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		_ = ReadReply(bytes.NewReader(data)) // It must only not panic.
		request, err := ReadRequest(bytes.NewReader(data))
		if err != nil {
			if code := codeOf(err); code != ReadCommand && code != ReadData && code != InvalidCommand {
				t.Fatalf("code %#x for %v", code, err)
			}
			return
		}
		again, err := ReadRequest(bytes.NewReader(AppendRequest(nil, request.Name, request.Value)))
		if err != nil || again.Name != request.Name || again.Value != request.Value {
			t.Fatalf("%+v came back as %+v, %v", request, again, err)
		}
	})
}
