#!/bin/sh
# Builds the light HAL into the tree that the argument names. Unlike the other
# examples it takes a C compiler: for the module, and for Go's plugins.
set -eu
root=$1
here=examples/hals/light
out=build/programs/light
cc=$(go env CC)
mkdir -p "$out"

if ! echo '#include <stdio.h>' | $cc -shared -x c -o "$out/probe.so" - 2>/dev/null; then
	echo "leaving out the light HAL: it needs a C compiler, and \"$cc\" is missing or does not work"
	exit 0
fi

install_at() {
	mkdir -p "$root/${2%/*}"
	cp -L "$1" "$root/$2"
}

# A plugin and the programs that load it must be built with the same flags.
build() {
	echo "building $root/$3"
	CGO_ENABLED=1 go build -trimpath -buildvcs=false -ldflags='-s -w' -buildmode="$1" -o "$out/${3##*/}" "./$here/$2"
	install_at "$out/${3##*/}" "$3"
}

$cc -shared -fPIC -O2 -Wall -Wextra -o "$out/lights.default.so" "$here/module/lights.c"
install_at "$out/lights.default.so" vendor/lib64/hw/lights.default.so
build plugin impl vendor/lib64/hw/android.hardware.light@2.0-impl.so
build default service vendor/bin/hw/android.hardware.light@2.0-service
build default client system/bin/light_test
build default direct system/bin/light_legacy_test
cp -R "$here/tree/." "$root"

# With the C library beside them, these also run when the tree is a container's root.
for library in $(ldd "$out"/* 2>/dev/null | grep -o '[[:space:]]/[^ ]*' | sort -u); do
	install_at "$library" "${library#/}"
done
