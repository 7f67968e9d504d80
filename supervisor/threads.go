package supervisor

// ReserveThreads adds to the threads that are made in advance, for when services
// have used up all pids. Call it for work that ties up threads of its own.
func (s *Supervisor) ReserveThreads(extra int) { s.host.spawner.ReserveThreads(extra) }
