// Package initrc embeds halinit's default boot script.
package initrc

import _ "embed" // For the directive below.

// Script is the text of init.rc.
//
//go:embed init.rc
var Script string
