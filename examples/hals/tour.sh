#!/bin/sh
# The commands of "make demo". halinit runs this once it has booted.
set -eu

say() { printf '\n# %s\n' "$*"; }
show() {
	printf '$ %s\n' "$*"
	"$@"
}

say "The tree has booted. Its state is in properties."
show getprop

say "The ir HAL was started at boot."
show ir_test

say "The freg HAL is lazy: it is declared, and not running."
show lshal

say "Its first client starts it."
show freg_test
show getprop init.svc.vendor.freg-1-0

say "A second after its last client has left, it exits."
show halinit waitprop --timeout 30s init.svc.vendor.freg-1-0 stopped

say "That is all. When this script ends, halinit shuts down."
