package driver

import "context"

type homewardKey struct{}

// Homeward marks the context of a oneway call whose objects are all served by the
// process that it goes to. The kernel counts such a call among an object's holders
// until its handler returns, and cannot tell it from one that gives the object to
// a client. The mark lets [Remote.Holders] leave it out.
func Homeward(ctx context.Context) context.Context {
	return context.WithValue(ctx, homewardKey{}, true)
}

// IsHomeward reports whether ctx has the mark of [Homeward].
func IsHomeward(ctx context.Context) bool { return ctx.Value(homewardKey{}) != nil }
