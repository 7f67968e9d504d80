// Package keyword is the one table of the rc language's options and commands.
// The parsers, the loader, the supervisor, the checker and the reference page
// all take their facts from it.
//
// It may import sys and text.
package keyword
