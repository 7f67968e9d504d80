#!/bin/sh
# Builds the HAL and the client in C into the tree that the argument names.
set -eu
root=$1
here=examples/hals/c
cc="$(go env CC) -static -O2 -Wall -Wextra"
mkdir -p build/programs "$root/vendor/bin/hw"

if ! printf '#include <linux/android/binder.h>\nint main(void) {}' | $cc -x c -o build/programs/probe - 2>/dev/null; then
	echo "leaving out the HAL in C: it needs a C compiler, Linux's headers and a static C library"
	exit 0
fi
for pair in service:vendor/bin/hw/android.hardware.freg@1.0-service-c client:system/bin/freg_c_test; do
	echo "building $root/${pair#*:}"
	$cc -o "$root/${pair#*:}" "$here/${pair%%:*}.c" "$here/hidl.c"
done
cp -R "$here/tree/." "$root"
