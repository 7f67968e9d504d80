package rcload

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

// This file has the allowances that Android's init makes for an older vendor partition.

// The API levels at which some ended.
const (
	androidQ = 29
	androidR = 30
)

// movedPrograms gives the level from which a program's old path no longer leads to /system/bin.
var movedPrograms = map[string]int{"/sbin/watchdogd": androidQ, "/charger": androidR}

func (l *loader) builtBefore(level int) bool {
	return l.VendorLevel != nil && l.VendorLevel() > 0 && l.VendorLevel() < level
}

func (l *loader) modernArgs(source *rcparse.Service) []string {
	args := l.modernTokens(source.Args, 1, source.ArgPos)
	if level, moved := movedPrograms[args[0]]; moved && l.builtBefore(level) {
		return slices.Concat([]string{"/system/bin" + args[0][strings.LastIndexByte(args[0], '/'):]}, args[1:])
	}
	return args
}

func (l *loader) modernCommand(line rcparse.Line) rcparse.Line {
	line.Args = l.modernTokens(line.Args, 0, line.ArgPos)
	return line
}

// modernTokens leaves the slice that it is given as it is.
func (l *loader) modernTokens(tokens []string, first int, position func(int) diag.Position) []string {
	for i := first; i < len(tokens); i++ {
		if token := l.modernToken(tokens[i], position(i)); token != tokens[i] {
			tokens = slices.Concat(tokens[:i], []string{token}, tokens[i+1:])
		}
	}
	return tokens
}

// modernToken respells a$name, in which the name is the rest of the token, as a${name}.
func (l *loader) modernToken(token string, pos diag.Position) string {
	for i := 0; i+1 < len(token); i++ {
		switch {
		case token[i] != '$':
		case token[i+1] == '$', token[i+1] == '{':
			i++
		case l.builtBefore(androidR):
			modern := token[:i] + "${" + token[i+1:] + "}"
			l.diags.Warnf(pos, CodeBadExpansion, "%q is read as %q, but only for a vendor partition older than Android 11", token, modern)
			return modern
		}
	}
	return token
}
