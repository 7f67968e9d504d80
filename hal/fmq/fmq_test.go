package fmq

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/testkit"
	everything "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_0"
)

func open[T, U any](tb testing.TB, made *Queue[U]) *Queue[T] {
	q, err := Open[T](made.Descriptor())
	testkit.Must(tb, err)
	tb.Cleanup(func() { testkit.Must(tb, q.Close()) })
	return q
}

// pair returns two ends, each with mappings of its own.
func pair[T any](tb testing.TB, flavor Flavor, capacity int) (writer, reader *Queue[T]) {
	writer, err := New[T](flavor, capacity)
	testkit.Must(tb, err)
	tb.Cleanup(func() { testkit.Must(tb, writer.Close()) })
	return writer, open[T](tb, writer)
}

func patient(tb testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(tb.Context(), testkit.Patience)
	tb.Cleanup(cancel)
	return ctx
}

func TestItBehavesAsABoundedSlice(t *testing.T) {
	t.Parallel()
	const capacity = 7
	writer, reader := pair[[3]byte](t, Synchronized, capacity)
	random := rand.New(rand.NewPCG(1, 2))
	var model [][3]byte
	for step := range 5000 {
		batch := make([][3]byte, random.IntN(capacity+1))
		inPlace := random.IntN(2) == 0
		var err, want error
		switch writes := random.IntN(2) == 0; {
		case writes && len(model)+len(batch) > capacity:
			err, want = writer.TryWrite(batch...), ErrFull
		case writes:
			for i := range batch {
				batch[i] = [3]byte{byte(step), byte(step >> 8), byte(i)}
			}
			if model = append(model, batch...); inPlace {
				err = writer.WriteInPlace(t.Context(), len(batch), func(first, second [][3]byte) { copy(second, batch[copy(first, batch):]) })
			} else {
				err = writer.TryWrite(batch...)
			}
		case len(batch) > len(model):
			err, want = reader.TryRead(batch), ErrEmpty
		default:
			if inPlace {
				err = reader.ReadInPlace(t.Context(), len(batch), func(first, second [][3]byte) { batch = slices.Concat(first, second) })
			} else {
				err = reader.TryRead(batch)
			}
			if !slices.Equal(batch, model[:len(batch)]) {
				t.Fatalf("step %d: read %v of %v", step, batch, model)
			}
			model = model[len(batch):]
		}
		if !errors.Is(err, want) {
			t.Fatalf("step %d: got %v, want %v", step, err, want)
		}
		if step%10 == 0 { // Counting refreshes what an end knows, which could hide a fault.
			readable, _ := reader.Readable()
			if writable, _ := writer.Writable(); readable != len(model) || writable != writer.Cap()-len(model) {
				t.Fatalf("step %d: %d readable and %d writable, of %d", step, readable, writable, len(model))
			}
		}
	}
}

func TestAStreamArrivesInOrder(t *testing.T) {
	t.Parallel()
	const count = 5000
	ctx := patient(t)
	writer, reader := pair[uint32](t, Synchronized, 16)
	wrote := make(chan error, 1)
	go func() {
		var err error
		for i := uint32(0); i < count && err == nil; i += 2 {
			err = writer.Write(ctx, i, i+1)
		}
		wrote <- err
	}()
	for next := uint32(0); next < count; {
		var batch [5]uint32
		n, err := reader.Read(ctx, batch[:])
		testkit.Must(t, err)
		for _, got := range batch[:n] {
			if got != next {
				t.Fatalf("got %d, want %d", got, next)
			}
			next++
		}
	}
	testkit.Must(t, <-wrote)
}

func TestReadTakesAllThatHasCome(t *testing.T) {
	t.Parallel()
	writer, reader := pair[byte](t, Synchronized, 8)
	testkit.Must(t, errors.Join(writer.TryWrite(1, 2), reader.TryRead(make([]byte, 1)), writer.TryWrite(3)))
	if n, err := reader.Read(t.Context(), make([]byte, 100)); n != 2 {
		t.Errorf("read %d, %v", n, err)
	}
	testkit.Contains(t, fmt.Sprint(writer.Write(t.Context(), make([]byte, 9)...)), "a queue of 8 messages cannot hold 9")
}

func TestAWaitEndsWithItsContextOrItsQueue(t *testing.T) {
	t.Parallel()
	waits := map[string]func(context.Context, *Queue[byte]) error{
		"read":  func(ctx context.Context, q *Queue[byte]) error { return q.ReadFull(ctx, make([]byte, 2)) },
		"write": func(ctx context.Context, q *Queue[byte]) error { return q.Write(ctx, 1, 2) },
		"flag": func(ctx context.Context, q *Queue[byte]) error {
			_, err := q.Flag().Wait(ctx, 1<<5)
			return err
		},
	}
	for name, wait := range waits {
		for _, after := range []time.Duration{0, 4 * napTime} { // in either kind of sleep
			other, q := pair[byte](t, Synchronized, 2)
			testkit.Must(t, other.TryWrite(0))
			ctx, cancel := context.WithCancel(t.Context())
			time.AfterFunc(after, cancel)
			if err := wait(ctx, q); !errors.Is(err, context.Canceled) {
				t.Errorf("%s: %v", name, err)
			}
			time.AfterFunc(after, func() { q.Close() })
			if err := wait(patient(t), q); !errors.Is(err, ErrClosed) {
				t.Errorf("%s: %v", name, err)
			}
			testkit.Must(t, q.Close())
			if err := q.TryWrite(1); !errors.Is(err, ErrClosed) {
				t.Errorf("after Close: %v", err)
			}
		}
	}
}

func TestEachReaderOfAnUnsynchronizedQueueHasItsOwnPlace(t *testing.T) {
	t.Parallel()
	writer, quick := pair[int32](t, Unsynchronized, 4)
	slow, got := open[int32](t, writer), make([]int32, 1)
	for i := range int32(6) {
		if err := errors.Join(writer.TryWrite(i), quick.TryRead(got)); err != nil || got[0] != i {
			t.Fatalf("read %v, %v", got, err)
		}
	}
	if err := slow.TryRead(got); !errors.Is(err, ErrOverrun) {
		t.Errorf("the slow reader: %v", err)
	}
	wrote := make(chan error, 1)
	time.AfterFunc(time.Millisecond, func() { wrote <- writer.TryWrite(6) })
	for _, reader := range []*Queue[int32]{slow, quick} {
		if err := reader.ReadFull(patient(t), got); err != nil || got[0] != 6 {
			t.Errorf("read %v, %v", got, err)
		}
	}
	testkit.Must(t, <-wrote)

	writer, reader := pair[int32](t, Unsynchronized, 4)
	testkit.Must(t, writer.TryWrite(1))
	err := reader.ReadInPlace(t.Context(), 1, func(_, _ []int32) { testkit.Must(t, writer.TryWrite(2, 3, 4, 5)) })
	if !errors.Is(err, ErrOverrun) {
		t.Errorf("overrun during a read: %v", err)
	}
}

func TestQueuesCanShareAFlagWithBitsOfTheirOwn(t *testing.T) {
	t.Parallel()
	ours, theirs := pair[byte](t, Synchronized, 1)
	writer, reader := pair[byte](t, Synchronized, 1)
	writer.Notify(ours.Flag(), 1<<4, 1<<5)
	reader.Notify(theirs.Flag(), 1<<4, 1<<5)
	testkit.Must(t, errors.Join(writer.TryWrite(1), ours.Flag().Wake(1<<9)))
	if bits, err := theirs.Flag().Wait(patient(t), 0xff); bits != 1<<4 {
		t.Errorf("got %#x, %v", bits, err)
	}
	if bits, err := theirs.Flag().Wait(patient(t), 0xfff); bits != 1<<9 {
		t.Errorf("then got %#x, %v", bits, err)
	}
	reader.Notify(nil, 0, 0)
	if err := errors.Join(reader.TryRead(make([]byte, 1)), reader.ReadFull(t.Context(), make([]byte, 1))); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("with no flag: %v", err)
	}
}

func TestTypesThatGoLaysOutOtherwiseHaveTheLayoutOfC(t *testing.T) {
	t.Parallel()
	writer, reader := pair[everything.Shifted](t, Synchronized, 2)
	sent := everything.Shifted{Wide: 1, Narrow: 2}
	sent.Overlay.SetLow(3)
	got, raw := make([]everything.Shifted, 2), make([][24]byte, 1)
	testkit.Must(t, errors.Join(writer.TryWrite(sent), open[[24]byte](t, writer).TryRead(raw), writer.TryWrite(sent, sent), reader.TryRead(got)))
	if raw[0] != [24]byte{0: 1, 8: 2, 12: 3} || got[0] != sent || got[1] != sent {
		t.Errorf("its bytes are %v, and it came back as %v", raw, got)
	}
	if err := writer.WriteInPlace(t.Context(), 1, nil); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("in place: %v", err)
	}

	bytes, _ := pair[[4]byte](t, Synchronized, 2)
	unions, union := open[everything.Small](t, bytes), make([]everything.Small, 1)
	testkit.Must(t, bytes.TryWrite([4]byte{9}, [4]byte{1, 0, 5, 0}))
	if err := unions.TryRead(union); !errors.Is(err, ErrCorrupt) {
		t.Errorf("a safe_union with no such member: %v", err)
	}
	if err := unions.TryRead(union); err != nil || union[0] != everything.SmallWithWide(5) {
		t.Errorf("the next: %v, %v", union, err)
	}
}

func failureOf[T any](_ *Queue[T], err error) string { return fmt.Sprint(err) }

func TestMistakesAreNamed(t *testing.T) {
	t.Parallel()
	for want, got := range map[string]string{
		"string is not a number":    failureOf(New[everything.Tree](Synchronized, 1)),
		"*int is not a number":      failureOf(New[[1]*int](Synchronized, 1)),
		"has no size":               failureOf(New[struct{}](Synchronized, 1)),
		"wrap it in a struct":       failureOf(New[[2]everything.Small](Synchronized, 1)),
		"no flavor 0":               failureOf(New[byte](0, 1)),
		"messages, not 0":           failureOf(New[byte](Synchronized, 0)),
		"messages, not 10000000000": failureOf(New[int64](Synchronized, 1e10)),
	} {
		testkit.Contains(t, got, want)
	}
}

func TestNothingIsAllocated(t *testing.T) { // AllocsPerRun cannot be parallel.
	ctx := patient(t)
	writer, reader := pair[[64]byte](t, Synchronized, 4)
	unions, _ := pair[everything.Small](t, Synchronized, 4)
	var failed error
	allocations := testing.AllocsPerRun(100, func() {
		var message [1][64]byte
		var union [1]everything.Small
		failed = errors.Join(failed, writer.Write(ctx, message[0]), reader.ReadFull(ctx, message[:]), unions.Write(ctx, union[0]), unions.ReadFull(ctx, union[:]))
	})
	if allocations != 0 || failed != nil {
		t.Errorf("%v allocations, %v", allocations, failed)
	}
}
