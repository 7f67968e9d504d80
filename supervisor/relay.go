package supervisor

// relay runs work in order, beside the loop.
type relay struct {
	*mailbox
	done chan struct{}
}

func newRelay() relay {
	r := relay{newMailbox(), make(chan struct{})}
	go func() {
		defer close(r.done)
		for range r.posted {
			for _, work := range r.take() {
				work()
			}
		}
	}()
	return r
}

// finish waits for the work that has been posted.
func (r relay) finish() {
	r.post(r.close)
	<-r.done
}
