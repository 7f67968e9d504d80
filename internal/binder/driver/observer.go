package driver

// Observer stands between a driver and its objects, so that their calls can be traced.
type Observer interface {
	// Serve is called in place of [Local.Serve], and calls that.
	Serve(object Local, call *Call, request, reply *Parcel) Status
	// SentToManager sees each request that the process is about to send to handle 0.
	SentToManager(code uint32, request *Parcel)
}

// Unobserved is the [Observer] that does nothing.
type Unobserved struct{}

// Serve implements [Observer].
func (Unobserved) Serve(object Local, call *Call, request, reply *Parcel) Status {
	return object.Serve(call, request, reply)
}

// SentToManager implements [Observer].
func (Unobserved) SentToManager(uint32, *Parcel) {}

// Description is what an object knows of its own interface.
type Description struct {
	Chain        []string // of descriptors, the most derived first
	Declarations []string // of each of those but IBase, if halgen wrote the object
}

// Describer is a [Local], or the handler behind one, that need not be called to
// learn its interface.
type Describer interface {
	Describe() Description
}

// Numbered is an [Object] that stands for one in another process. Its number is the
// same for every holder, and tells a tracer whose callback a later call goes to.
type Numbered interface {
	Number() int64
}
