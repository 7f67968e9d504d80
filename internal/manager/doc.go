// Package manager is the wing for the names of HALs: vintf reads which ones a
// device declares, and halinit.registry is what halinit adds to Android's
// interface to the service manager. The manager itself is the public package sm,
// which solo serves without the rest of halinit.
//
// It may import hidl and the wings below that.
package manager
