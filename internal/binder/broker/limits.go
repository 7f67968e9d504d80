package broker

import (
	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

// resource is something that each uid may have only so much of.
type resource int

const (
	connections resource = iota
	links                // that the uid dialled and that either end still has
	objects              // that it owns and others refer to, or that it has sent and nobody has claimed
	references           // that it holds
	resources
)

var resourceNames = [resources]string{"connections", "links to servers", "objects", "references"}

// References are allowed well beyond objects, so that one uid cannot use up
// another's by handing it things to keep.
var defaultLimits = [resources]int{connections: 2048, links: 8192, objects: 65536, references: 524288}

// account is what the processes of one uid have, together.
type account struct {
	used      [resources]int
	refused   [resources]bool // and logged, since the use was last low
	unlimited bool
}

func (d *domain) accountOf(uid uint32) *account {
	a := d.accounts[uid]
	if a == nil {
		a = new(account)
		d.accounts[uid] = a
	}
	return a
}

// afford reports whether p may have n more of a resource, and if not, why.
func (d *domain) afford(p *process, r resource, n int) (refusal brokerproto.Message, ok bool) {
	a, limit := p.account, d.limits[r]
	if a.unlimited || a.used[r]+n <= limit {
		a.refused[r] = a.refused[r] && a.used[r] > limit/2
		return brokerproto.Message{}, true
	}
	if !a.refused[r] {
		a.refused[r] = true
		d.log.Warn("a user has reached a binder limit", "peer", p.cred.String(), "of", resourceNames[r], "limit", limit)
	}
	return brokerproto.Refusal(driver.FailedTransaction, "uid %d has reached halinit's limit of %d binder %s",
		p.cred.UID, limit, resourceNames[r]), false
}
