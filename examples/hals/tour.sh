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

if command -v freg_c_test >/dev/null; then
	say "A second freg HAL is written in C, on the ioctls of /dev/hwbinder, which halinit emulates."
	show halinit call -r "android.hardware:$(dirname "$0")" android.hardware.freg@1.0::IFreg/c getReg1

	say "A client in C calls that one, and then the one in Go."
	show halinit exec -- freg_c_test c default
else
	say "The HAL in C was left out: it needs a C compiler and a static C library."
fi

say "That is all. When this script ends, halinit shuts down."
