package supervisor

import "context"

// runPrelude runs Options.BeforeCommand beside the loop, and then lets the command start.
func (s *Supervisor) runPrelude() {
	if s.options.BeforeCommand == nil || len(s.options.Command) == 0 {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		<-s.ended
		cancel()
	}()
	go func() {
		s.survive(func() { s.options.BeforeCommand(ctx) })
		s.inbox.post(s.machine.ReleaseCommand)
	}()
}
