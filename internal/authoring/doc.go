// Package authoring is the wing of what works on files and runs nothing: check,
// simulate, the rewriting behind fmt and convert, and lsp, the language server.
//
// It may import boot and the wings below that.
package authoring
