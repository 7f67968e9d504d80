package setproto

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/text/proprule"
)

type arrived struct{ *bytes.Reader }

func (arrived) CloseRead() error { return nil }

func readRequest(data []byte) (Request, error) { return ReadRequest(arrived{bytes.NewReader(data)}) }

func TestTheCauseCanBeAskedForAtAnyLength(t *testing.T) {
	for length := range 3000 {
		request, err := readRequest(AppendRequest(nil, "ro.a", strings.Repeat("x", length)))
		if err != nil || !request.WantsCause {
			t.Fatalf("after a value of %d bytes the question is missed: %v", length, err)
		}
	}
}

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
		request, err := readRequest(data)
		if err != nil {
			if code := codeOf(err); code != ReadCommand && code != ReadData && code != InvalidCommand {
				t.Fatalf("code %#x for %v", code, err)
			}
			return
		}
		again, err := readRequest(AppendRequest(nil, request.Name, request.Value))
		if err != nil || again.Name != request.Name || again.Value != request.Value {
			t.Fatalf("%+v came back as %+v, %v", request, again, err)
		}
	})
}
