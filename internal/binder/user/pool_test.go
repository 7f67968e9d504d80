package user

import (
	"context"
	"testing"
	"testing/synctest"
)

func TestPoolAdmitsInOrderAndLendsWithinAChain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		p, admitted := newPool(1), ""
		arrive := func(name string, chain uint64) {
			go func() {
				if _, ok := p.acquire(ctx, chain, nil); ok {
					admitted += name
				}
			}()
			synctest.Wait()
		}
		expect := func(want string) {
			t.Helper()
			if synctest.Wait(); admitted != want {
				t.Fatalf("admitted %q, want %q", admitted, want)
			}
		}
		arrive("a", 1)
		arrive("b", 2)
		arrive("c", 3)
		p.lend(1)
		expect("a")
		arrive("A", 1)
		arrive("Z", 1)
		expect("aA") // One waiting call lends one slot.
		p.recall(1)
		p.release(1)
		expect("aA") // The lender has left.
		p.release(common)
		expect("aAb")
		p.release(common)
		expect("aAbc")
		p.release(common)
		expect("aAbcZ")
		if len(p.free) != 0 {
			t.Errorf("%v is left over", p.free)
		}
	})
}
