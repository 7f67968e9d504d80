// Package text is the wing of small packages that every reader and printer
// shares: decoding files, diagnostics, "did you mean", the rules for names, and
// escaping for terminals.
//
// It imports no other wing.
package text
