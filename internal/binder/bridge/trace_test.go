package bridge

import (
	"testing"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/rules"
)

// A reply between two programs is shown before its sessions have exports, and the calls to those after.
func TestATracerCanTellWhichObjectOfAReplyIsCalled(t *testing.T) {
	t.Parallel()
	reply := &rules.Parcel{Nodes: []*rules.Node{rules.NewOutsider(), rules.NewOutsider()}}
	called := &export{envoy: new(Envoy), node: reply.Nodes[1]}
	for i, object := range likeness(reply).Objects {
		shown, ok := object.(driver.Numbered)
		if !ok || (shown.Number() == called.Number()) != (i == 1) {
			t.Errorf("object %d is shown as %v", i, object)
		}
	}
}
