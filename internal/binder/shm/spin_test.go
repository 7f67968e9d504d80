package shm

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/testkit"
)

// changed is a word on which any spin succeeds at once.
func changed() *atomic.Uint32 {
	word := new(atomic.Uint32)
	word.Store(1)
	return word
}

func TestNoSpinningOnOneCPU(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	if s := (spinner{budget: NewSpinBudget()}); s.await(changed(), 0, maxSpin) {
		t.Error("it spun")
	}
}

func TestBudgetBoundsSpinners(t *testing.T) {
	s := spinner{budget: budgetOf(1)}
	alone := s.await(changed(), 0, maxSpin)
	s.budget.spinning.Add(1)
	if second := s.await(changed(), 0, maxSpin); !alone || second {
		t.Errorf("spun alone: %v, beside another: %v", alone, second)
	}
}

func TestSpinnerBacksOffAndRecovers(t *testing.T) {
	s := spinner{budget: budgetOf(1)}
	for range 20 {
		s.learn(baseSpin, false)
	}
	sleeps := 0
	for sleeps <= 1<<maxMisses && !s.await(changed(), 0, maxSpin) {
		sleeps++
	}
	if sleeps != 1<<maxMisses-1 {
		t.Errorf("it slept %d times before it tried again", sleeps)
	}
	for range maxMisses {
		s.learn(0, true)
	}
	if s.learn(baseSpin, false); !s.await(changed(), 0, maxSpin) {
		t.Error("one miss among hits stopped it")
	}
}

func TestNobodySpinsForMoreClientsThanSeats(t *testing.T) {
	const seats = 2
	budget := budgetOf(seats)
	lanes := []spinner{newSpinner(budget), newSpinner(budget), newSpinner(budget)}
	spins := func(lanes []spinner) (n int) {
		for range 2 * warmUp {
			for i := range lanes {
				if lanes[i].takeSeat(); lanes[i].await(changed(), 0, maxSpin) {
					n++
				}
			}
		}
		return n
	}
	if n := spins(lanes); n != 0 {
		t.Errorf("a crowd spun %d times", n)
	}
	if n := spins(lanes[1:]); n < seats*warmUp {
		t.Errorf("once there were seats for all, they spun only %d times", n)
	}
}

func TestLongSpinsMustBeEarned(t *testing.T) {
	var s spinner
	for range 1000 {
		s.learn(time.Microsecond, true)
	}
	if s.savings != maxSavings {
		t.Fatalf("it saved %v", s.savings)
	}
	const slowMethod = 300 * time.Microsecond
	for range 3 {
		s.learn(slowMethod, true)
	}
	if s.learn(slowMethod, true); baseSpin+s.savings >= slowMethod {
		t.Errorf("it still has %v to spend on a slow method", s.savings)
	}
}

func TestOnlyOtherLanesMakeACrowd(t *testing.T) {
	for seats := range int32(2) {
		budget := budgetOf(seats)
		one, other := newSpinner(budget), newSpinner(budget)
		for _, step := range []struct {
			lane    *spinner
			crowded bool
		}{{&one, false}, {&one, false}, {&other, false}, {&one, true}, {&other, true}, {&other, false}} {
			if step.lane.takeSeat(); step.lane.crowded != step.crowded {
				t.Errorf("with %d seats, after %d seatings, crowded is %t", seats, budget.seatings.Load(), step.lane.crowded)
			}
		}
	}
}

func TestClientsOfACrowdedServerDoNotSpin(t *testing.T) {
	seats := budgetOf(1)
	var clients [2]*Lane
	for i := range clients {
		client, fds, err := NewLane(budgetOf(1))
		testkit.Must(t, err)
		defer client.Close()
		server, err := AcceptLane(fds, seats)
		testkit.Must(t, err)
		go echo(server)
		clients[i] = client
	}
	call := func(client *Lane) {
		testkit.Must(t, client.Send(new(Header), new(driver.Parcel)))
		_, _, err := receive(t.Context(), client)
		testkit.Must(t, err)
	}
	for range 4 * warmUp {
		call(clients[0])
		call(clients[1])
	}
	if skip := clients[0].spinner.skip; skip != warmUp {
		t.Errorf("in a crowd, a client would spin after %d waits", skip)
	}
	call(clients[0])
	if call(clients[0]); clients[0].spinner.skip >= warmUp {
		t.Error("a client that is alone again is still held back")
	}
}
