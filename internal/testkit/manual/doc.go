// Package manual holds README.md and docs/ to the product: it follows a page's
// commands, checks links, and keeps the generated parts current.
//
// [Follow] types a page's code blocks into one bash, in order. Every command of
// an "sh" block must succeed. In a "console" block, a line that begins with "$ "
// is a command, and the lines below it are all that it prints, on stdout and
// stderr. There "…" stands for any text, runs of blanks are alike, and the timed
// lines of halinit's own log may be left out.
//
// Words after the block's language change that:
//
//	varies    numbers may differ, and a command is repeated until it prints that
//	fails     the last command exits with status 1
//	by-hand   the block is not run, as one that needs a phone cannot be
//	podman    the block is run only if the test asks for it
package manual
