package user

// What the tests need in order to play a client that breaks the rules.
const (
	LinkBell  = linkBell
	LinkLane  = linkLane
	LinkFiles = linkFiles
	MaxLanes  = maxLanes
	MaxCalls  = maxCalls
)
