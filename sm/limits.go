package sm

import (
	"time"

	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
)

// The limits on one request.
const (
	maxNameLength  = 256 // of an interface's name, and of an instance's
	maxChainLength = 32
	// maxBacklog bounds the notices that wait to be sent to one subscriber.
	maxBacklog = 1024
	// callbackTimeout bounds each call that the manager makes to another process.
	callbackTimeout = 5 * time.Second
	// maxChainCalls bounds the handlers that wait for interfaceChain, for all uids.
	maxChainCalls = registry.Handlers * 3 / 4
)

// resource is something that the manager holds for a uid, and limits.
type resource string

const (
	names         resource = "registered names"
	subscriptions resource = "listeners, callbacks and waiting clients"
	tokens        resource = "tokens"
	libraries     resource = "passthrough clients"
	chainCalls    resource = "calls to add under way"
)

var limitPerUID = map[resource]int{
	names:         65536,
	subscriptions: 16384,
	tokens:        4096,
	libraries:     1024,
	chainCalls:    12,
}

type account struct {
	resource
	uid uint32
}

// usage counts what each uid has of each resource.
type usage map[account]int

// check refuses if uid has no room for n more.
func (u usage) check(r resource, uid uint32, n int) *refusal {
	if u[account{r, uid}]+n > limitPerUID[r] {
		return refuse(registry.OutcomeInvalid, "uid %d has reached the limit of %d %s", uid, limitPerUID[r], r)
	}
	return nil
}

// take is check, and add if there is room.
func (u usage) take(r resource, uid uint32) *refusal {
	if refused := u.check(r, uid, 1); refused != nil {
		return refused
	}
	u.add(r, uid, 1)
	return nil
}

func (u usage) add(r resource, uid uint32, n int) {
	key := account{r, uid}
	if u[key] += n; u[key] == 0 {
		delete(u, key)
	}
}
