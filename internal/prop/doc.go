// Package prop is the wing of the property store: the shared area that clients
// read, the server and protocol by which they set, the .prop files that a boot
// starts from, and the saved file. The client is the public package properties.
//
// It may import log and the wings below that, but not binder.
package prop
