// Package hidl is the front end of the HIDL compiler. A [Loader] finds and
// parses packages, resolves their names, evaluates their constants, lays out
// their types and checks them.
//
// In this wing, syntax parses and gogen writes Go. Package dynamic moves values of
// types that are known only at run time, for the commands call, trace and mock.
// The wing may import binder and those below that.
package hidl
