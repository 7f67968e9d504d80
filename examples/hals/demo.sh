#!/bin/sh
# Boots a copy of the example tree, takes the tour in tour.sh, and shuts down.
set -eu
tree=$1

# The ir HAL runs as the user "system", who may not be able to reach the checkout.
# So the copy goes where everyone can, and where programs may run.
for place in /tmp /var/tmp /dev/shm "${TMPDIR:-.}" "$(dirname "$tree")"; do
	work=$(mktemp -d "$place/halinit-demo.XXXXXX" 2>/dev/null) || continue
	work=$(cd "$work" && pwd)
	trap 'rm -rf "$work"' EXIT
	chmod 755 "$work"
	if cp -Rp "$tree" "$work/root" 2>/dev/null && "$work/root/init" version >/dev/null 2>&1; then
		break
	fi
	rm -rf "$work"
	work=
done
: "${work:?found no temporary folder in which programs can run}"
trap 'exit 130' INT TERM

export HALINIT_RUNTIME_DIR="$work/run" HALINIT_STATE_DIR="$work/state"
export PATH="$work/root/system/bin:$PATH"
halinit run --root "$work/root" --prop ro.halinit.lazy_idle_ms=1000 -- sh "$(dirname "$0")/tour.sh"
